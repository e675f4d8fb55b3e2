//! What each kind of bag file implements.

use crate::drivers::ros::topic::{RosMessage, Topic};

/// The most that a chunk or a message may take.
pub const MAX_RECORD_BYTES: usize = 1 << 30;

/// One file of a bag. An error is the cause, without the file's name.
pub trait Storage: Send {
    /// The next message whose topic is `wanted`.
    fn read(&mut self, wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<RosMessage>, String>;
    fn progress(&self) -> f64;
    /// The file ended within a record.
    fn is_cut_off(&self) -> bool;
}
