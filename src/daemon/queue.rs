//! A bounded queue whose sender never waits.

use crossbeam_channel::{Receiver, Sender, TrySendError};

use super::shared::Counter;

pub struct Queue<T> {
    sender: Sender<T>,
    dropped: Counter,
}

pub fn bounded<T>(capacity: usize, dropped: &Counter) -> (Queue<T>, Receiver<T>) {
    let (sender, receiver) = crossbeam_channel::bounded(capacity);
    (Queue { sender, dropped: dropped.clone() }, receiver)
}

impl<T> Queue<T> {
    /// If the queue is full, the item is dropped and counted.
    pub fn offer(&self, item: T) {
        if let Err(TrySendError::Full(_)) = self.sender.try_send(item) {
            self.dropped.add(1);
        }
    }
}

impl<T> Clone for Queue<T> {
    fn clone(&self) -> Self {
        Self { sender: self.sender.clone(), dropped: self.dropped.clone() }
    }
}
