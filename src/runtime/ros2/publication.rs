//! A topic that loamd publishes, whatever its subscribers do.
//!
//! RustDDS refuses to write, for all readers, once one reliable reader is a whole window behind, and a reader that has
//! just come counts as being behind by all that was ever written. So a stream's window has no end. Its writer then
//! holds what any reader has not acknowledged, and a best-effort reader beside a reliable one never does. A writer that
//! has come to hold too much is replaced: a fresh one is announced, is given time to be found, and takes over.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::node::{Endpoint, History, Node, Qos, Writer};
use crate::error::{Error, Result};
use crate::formats::ros2::messages::Ros2Type;

/// Of odometry, that is about 40 MB.
const MAX_HELD: u32 = 40_000;
/// For readers to find the next writer, and then to have the last one's messages repaired.
const OVERLAP: Duration = Duration::from_secs(3);
/// At the subscribers. That takes a copy of all that has been discovered.
const LOOK_EVERY: Duration = Duration::from_secs(1);

/// Each as it is customary in ROS.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    /// Reliable: odometry, transforms and diagnostics.
    Stream,
    /// Best effort: clouds.
    SensorData,
    /// The map. While a subscriber has not got the last, the next is refused.
    Latched,
    /// The same for a small message, of which more can be held.
    Graph,
}

pub struct Publication {
    node: Arc<dyn Node>,
    pub endpoint: Endpoint,
    profile: Profile,
    writer: Box<dyn Writer>,
    /// The messages since a stream's writer could last let go of all.
    held: u32,
    handover: Handover,
    subscribers: Vec<Qos>,
    next_look: Instant,
}

enum Handover {
    NotDue,
    Announced { next: Box<dyn Writer>, at: Instant },
    Done { _last: Box<dyn Writer>, at: Instant },
}

impl Profile {
    fn qos(self) -> Qos {
        match self {
            Self::Stream => Qos::Reliable,
            Self::SensorData => Qos::BestEffort,
            Self::Latched | Self::Graph => Qos::Latched,
        }
    }

    fn history(self) -> History {
        match self {
            Self::Stream => History { depth: 100, window: i32::MAX },
            Self::SensorData => History { depth: 5, window: 5 },
            Self::Latched => History { depth: 1, window: 1 },
            Self::Graph => History { depth: 1, window: 64 },
        }
    }
}

impl Publication {
    pub fn open<T: Ros2Type>(node: &Arc<dyn Node>, topic: &str, profile: Profile) -> Result<Self> {
        let endpoint = Endpoint::new(topic, T::NAME, profile.qos());
        let writer = node.writer(&endpoint, profile.history());
        Ok(Self {
            writer: writer.map_err(|cause| Error::System(format!("ros2: {topic} cannot be published: {cause}")))?,
            node: node.clone(),
            endpoint,
            profile,
            held: 0,
            handover: Handover::NotDue,
            subscribers: Vec::new(),
            next_look: Instant::now(),
        })
    }

    /// Whether it was taken.
    pub fn send(&mut self, message: &impl Ros2Type) -> bool {
        self.attend(Instant::now());
        self.held = self.held.saturating_add((self.profile == Profile::Stream).into());
        self.writer.write(&message.to_cdr())
    }

    pub fn has_subscribers(&mut self) -> bool {
        self.attend(Instant::now());
        !self.subscribers.is_empty()
    }

    /// To be called now and then while a stream has nothing to send.
    pub fn attend(&mut self, now: Instant) {
        if now < self.next_look {
            return;
        }
        self.next_look = now + LOOK_EVERY;
        self.subscribers = self.node.subscribers(&self.endpoint.topic);
        let best_effort = self.subscribers.iter().filter(|qos| **qos == Qos::BestEffort).count();
        let is_mixed = (1..self.subscribers.len()).contains(&best_effort);
        if self.writer.has_caught_up() && !is_mixed {
            self.held = 0;
        }
        self.handover = match std::mem::replace(&mut self.handover, Handover::NotDue) {
            Handover::NotDue if self.held >= MAX_HELD => {
                let next = self.node.writer(&self.endpoint, self.profile.history());
                next.map_or(Handover::NotDue, |next| Handover::Announced { next, at: now })
            }
            Handover::Announced { next, at } if now - at >= OVERLAP => {
                self.held = 0;
                Handover::Done { _last: std::mem::replace(&mut self.writer, next), at: now }
            }
            Handover::Done { at, .. } if now - at >= OVERLAP => Handover::NotDue,
            waiting => waiting,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::ros2::messages::TfMessage;
    use crate::runtime::ros2::mock::MockNode;

    #[test]
    fn a_writer_is_replaced_only_if_it_must_hold_what_it_writes_and_no_message_is_lost() {
        for (subscribers, is_stalled, writers) in [
            (vec![Qos::Reliable, Qos::Reliable], false, 1),
            (vec![Qos::BestEffort], false, 1),
            (vec![Qos::Reliable, Qos::BestEffort], false, 3),
            (vec![Qos::Reliable], true, 3),
        ] {
            let mock = Arc::new(MockNode { subscribers, is_stalled, ..MockNode::default() });
            let mut tf = Publication::open::<TfMessage>(&(mock.clone() as _), "/tf", Profile::Stream).unwrap();
            let start = Instant::now();
            for tick in 0..100_000 {
                tf.attend(start + Duration::from_millis(5) * tick);
                tf.send(&TfMessage { transforms: Vec::new() });
            }
            assert_eq!((mock.written("/tf").len(), mock.live_writers()), (100_000, 1));
            assert_eq!(mock.advertised.lock().len(), writers, "{:?}", mock.subscribers);
        }
    }
}
