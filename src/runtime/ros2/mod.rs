//! Live ROS 2: two nodes, what they publish, and what the topics say of the rig. docs/ros2.md is the manual.

pub mod attendance;
#[cfg(feature = "ros2")]
mod dds;
mod diagnostics;
mod graph;
pub mod health;
pub mod link;
pub mod listener;
pub mod map;
#[cfg(test)]
pub mod mock;
pub mod node;
pub mod points;
pub mod poses;
mod publication;
mod survey;
