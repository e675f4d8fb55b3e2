//! ROS 1 bags, ROS 2 bags and MCAP files.

mod aid_choice;
pub mod aid_reader;
mod frames;
mod mcap_file;
pub mod parts;
pub mod reader;
pub mod results;
mod ros1;
mod ros2_types;
mod sqlite;
mod storage;
pub mod survey;
