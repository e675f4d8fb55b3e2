//! The config: its keys, how it is loaded and checked, and what it sets up. docs/config.md is the manual.

pub mod camera_file;
pub mod can;
mod check;
pub mod found;
pub mod gnss;
pub mod imu;
pub mod keys;
pub mod lidar;
mod load;
pub mod mavlink;
mod mount;
mod range;
pub mod ros2;
mod setting;
mod setup;
pub mod warnings;
pub mod wheel;

pub use keys::Config;
pub use load::{Document, load};
pub use mount::Mount;
pub use setting::Setting;
