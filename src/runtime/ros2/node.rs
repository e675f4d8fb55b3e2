//! What loamd needs of a middleware. Messages pass as CDR bytes, with their encapsulation header.

use std::io;
use std::time::Duration;

use crate::drivers::ros::topic::RosMessage;
use crate::error::{Error, Result};
use crate::formats::ros2::graph::NodeEntities;

pub trait Node: Send + Sync {
    fn writer(&self, endpoint: &Endpoint, history: History) -> io::Result<Box<dyn Writer>>;

    /// It keeps the last `depth` messages that have not been taken.
    fn reader(&self, endpoint: &Endpoint, depth: u16) -> io::Result<Box<dyn Reader>>;

    /// Those of other nodes.
    fn publishers(&self) -> Vec<Endpoint>;

    /// What each asks for.
    fn subscribers(&self, topic: &str) -> Vec<Qos>;

    /// Its own, as they are now.
    fn entities(&self) -> NodeEntities;
}

pub trait Writer: Send {
    /// It never waits. False if the window is full.
    fn write(&mut self, message: &[u8]) -> bool;

    /// Whether every reliable reader has acknowledged all that had been written by the call after this was last true.
    fn has_caught_up(&mut self) -> bool;
}

pub trait Reader: Send {
    /// Its `recorded_at` is its arrival, on the host's real-time clock.
    fn take(&mut self, patience: Duration) -> Option<RosMessage>;
}

/// One end of a topic.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    /// With a slash in front, unless it is one of the middleware's own.
    pub topic: String,
    /// Such as `sensor_msgs/Imu`.
    pub type_name: String,
    pub qos: Qos,
}

/// A reader is served by any writer that offers at least as much.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Qos {
    BestEffort,
    Reliable,
    /// Reliable and transient local: a reader that comes later gets the last message too.
    Latched,
}

#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "ros2"), allow(dead_code))]
pub struct History {
    pub depth: u16,
    /// So many messages are held for a reliable reader that has not acknowledged them. The next is refused.
    pub window: i32,
}

/// For a topic whose type and QoS are known beforehand.
pub fn subscribe(node: &dyn Node, endpoint: &Endpoint, depth: u16) -> Result<Box<dyn Reader>> {
    let refusal = |cause| Error::System(format!("ros2: {} cannot be read: {cause}", endpoint.topic));
    node.reader(endpoint, depth).map_err(refusal)
}

impl Endpoint {
    pub fn new(topic: &str, type_name: &str, qos: Qos) -> Self {
        Self { topic: topic.into(), type_name: type_name.into(), qos }
    }

    /// The type without its package.
    pub fn kind(&self) -> &str {
        self.type_name.rsplit('/').next().unwrap_or_default()
    }
}
