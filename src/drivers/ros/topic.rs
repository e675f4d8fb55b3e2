//! A ROS message as its bytes, with what is needed to read them.

use std::fmt::{self, Display};
use std::sync::Arc;

use crate::estimation::math::Time;

#[derive(Debug, PartialEq, Eq)]
pub struct Topic {
    pub name: String,
    /// The message type without its package, such as `Imu`.
    pub kind: String,
    pub serialization: Serialization,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Serialization {
    Ros1,
    /// ROS 2's.
    Cdr,
}

pub struct RosMessage {
    pub topic: Arc<Topic>,
    pub recorded_at: Time,
    pub bytes: Vec<u8>,
}

impl Topic {
    pub fn new(name: &str, full_type: &str, serialization: Serialization) -> Arc<Self> {
        let kind = full_type.rsplit('/').next().unwrap_or_default().into();
        Arc::new(Self { name: name.into(), kind, serialization })
    }
}

/// Its name and type, safe to print.
impl Display for Topic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.name.escape_debug(), self.kind.escape_debug())
    }
}
