//! A bounded queue whose sender never waits.

use crossbeam_channel::{Receiver, Sender, TrySendError};

use super::supervision::counter::Counter;

/// What can be seen of a queue from outside.
#[derive(Clone, Default)]
pub struct Gauge {
    /// At the last offer.
    pub depth: Counter,
    pub dropped: Counter,
}

pub struct Queue<T> {
    sender: Sender<T>,
    gauge: Gauge,
}

pub fn bounded<T>(capacity: usize, gauge: &Gauge) -> (Queue<T>, Receiver<T>) {
    let (sender, receiver) = crossbeam_channel::bounded(capacity);
    (Queue { sender, gauge: gauge.clone() }, receiver)
}

impl<T> Queue<T> {
    /// Returns whether it was taken. If the queue is full, the item is dropped and counted.
    pub fn offer(&self, item: T) -> bool {
        self.offer_below(usize::MAX, item)
    }

    /// The same if `depth` items wait. Returns whether it was taken.
    pub fn offer_below(&self, depth: usize, item: T) -> bool {
        self.gauge.depth.set(self.sender.len() as u64);
        let is_full = self.sender.len() >= depth || matches!(self.sender.try_send(item), Err(TrySendError::Full(_)));
        if is_full {
            self.gauge.dropped.add(1);
        }
        !is_full
    }
}

impl<T> Clone for Queue<T> {
    fn clone(&self) -> Self {
        Self { sender: self.sender.clone(), gauge: self.gauge.clone() }
    }
}
