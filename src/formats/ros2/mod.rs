//! The ROS 2 messages that loamd writes, into a bag or to a live topic.

pub mod graph;
pub mod messages;
