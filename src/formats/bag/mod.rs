//! ROS 1 bags, ROS 2 bags and MCAP files.

mod aid_choice;
pub mod aid_reader;
pub mod frames;
mod mcap_file;
pub mod parts;
pub mod reader;
pub mod results;
pub mod rig;
mod ros1;

mod sqlite;
mod storage;
pub mod survey;
