//! ROS 1 and ROS 2 messages, with no ROS installed.

pub mod aids;
pub mod clock;
pub mod cursor;
pub mod messages;
pub mod packets;
pub mod topic;
pub mod unpacker;
