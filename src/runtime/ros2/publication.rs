//! A topic that loamd publishes, whatever its subscribers do.
//!
//! RustDDS refuses to write, for all readers, once one reliable reader is a whole window behind. A reader that has just
//! come counts as being behind by all that was ever written. So no writer here writes as much as its window: a fresh
//! one is announced, is given time to be found, and takes over.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::node::{Endpoint, History, Node, Qos, Writer};
use crate::error::{Error, Result};
use crate::formats::ros2::messages::Ros2Type;

/// Of a stream of small messages. A reader that has stopped makes its writer hold half of this, about 30 MB.
const STREAM_WINDOW: u16 = 60_000;
const WRITER_MESSAGES: u16 = STREAM_WINDOW / 2;
/// A participant remembers its last 8192 announcements, which is over three days of them. A writer that is older is
/// found by no node that comes later.
const WRITER_LIFE: Duration = Duration::from_hours(12);
/// For readers to find the next writer, and then to have the last one's messages repaired.
const OVERLAP: Duration = Duration::from_secs(3);
/// It takes a copy of all that has been discovered.
const LOOK_EVERY: Duration = Duration::from_millis(500);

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
    history: History,
    writer: Box<dyn Writer>,
    written: u16,
    began: Instant,
    handover: Handover,
    /// For the next writer.
    latched: Option<Vec<u8>>,
    subscribed: Option<Look>,
}

enum Handover {
    NotDue,
    Announced { next: Box<dyn Writer>, at: Instant },
    Done { _last: Box<dyn Writer> },
}

#[derive(Clone, Copy)]
struct Look {
    at: Instant,
    has_subscribers: bool,
}

impl Publication {
    pub fn open<T: Ros2Type>(node: &Arc<dyn Node>, topic: &str, profile: Profile) -> Result<Self> {
        let (qos, history) = match profile {
            Profile::Stream => (Qos::Reliable, History { depth: 100, window: STREAM_WINDOW }),
            Profile::SensorData => (Qos::BestEffort, History { depth: 5, window: 5 }),
            Profile::Latched => (Qos::Latched, History { depth: 1, window: 1 }),
            Profile::Graph => (Qos::Latched, History { depth: 1, window: 64 }),
        };
        let endpoint = Endpoint::new(topic, T::NAME, qos);
        let writer = node.writer(&endpoint, history);
        Ok(Self {
            writer: writer.map_err(|cause| Error::System(format!("ros2: {topic} cannot be published: {cause}")))?,
            node: node.clone(),
            endpoint,
            history,
            written: 0,
            began: Instant::now(),
            handover: Handover::NotDue,
            latched: None,
            subscribed: None,
        })
    }

    /// Whether it was taken.
    pub fn send(&mut self, message: &impl Ros2Type) -> bool {
        self.renew(Instant::now());
        let bytes = message.to_cdr();
        let is_taken = self.writer.write(&bytes);
        self.written = self.written.saturating_add(is_taken.into());
        if is_taken && self.endpoint.qos == Qos::Latched {
            self.latched = Some(bytes);
        }
        is_taken
    }

    pub fn has_subscribers(&mut self) -> bool {
        let at = Instant::now();
        self.renew(at);
        self.subscribed.take_if(|look| at - look.at > LOOK_EVERY);
        let look = || Look { at, has_subscribers: self.node.has_subscribers(&self.endpoint.topic) };
        self.subscribed.get_or_insert_with(look).has_subscribers
    }

    /// To be called now and then while there is nothing to send.
    pub fn renew(&mut self, now: Instant) {
        let age = now.saturating_duration_since(self.began);
        self.handover = match std::mem::replace(&mut self.handover, Handover::NotDue) {
            Handover::NotDue if self.written >= WRITER_MESSAGES || age > WRITER_LIFE => {
                let next = self.node.writer(&self.endpoint, self.history);
                next.map_or(Handover::NotDue, |next| Handover::Announced { next, at: now })
            }
            Handover::Announced { mut next, at } if now.saturating_duration_since(at) > OVERLAP => {
                self.latched.iter().for_each(|message| _ = next.write(message));
                self.written = 0;
                self.began = now;
                Handover::Done { _last: std::mem::replace(&mut self.writer, next) }
            }
            Handover::Done { .. } if age > OVERLAP => Handover::NotDue,
            waiting => waiting,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::ros2::messages::TfMessage;
    use crate::runtime::ros2::mock::MockNode;

    const MESSAGE: TfMessage = TfMessage { transforms: Vec::new() };

    #[test]
    fn a_stream_that_nobody_acknowledges_is_never_refused_and_leaves_no_writers_behind() {
        let mock = Arc::new(MockNode::default());
        let mut tf = Publication::open::<TfMessage>(&(mock.clone() as _), "/tf", Profile::Stream).unwrap();
        let start = Instant::now();
        for tick in 0..100_000 {
            tf.renew(start + Duration::from_micros(500) * tick);
            assert!(tf.send(&MESSAGE), "{tick}");
        }
        assert_eq!((mock.written("/tf").len(), mock.writers()), (100_000, 1));
    }

    #[test]
    fn an_old_latched_message_passes_to_the_next_writer() {
        let mock = Arc::new(MockNode::default());
        let mut map = Publication::open::<TfMessage>(&(mock.clone() as _), "/map", Profile::Latched).unwrap();
        assert_eq!([map.send(&MESSAGE), map.send(&MESSAGE)], [true, false]);
        let later = Instant::now() + WRITER_LIFE;
        (1..8).for_each(|step| map.renew(later + OVERLAP * step));
        assert_eq!((mock.written("/map").len(), mock.writers()), (2, 1));
    }
}
