//! The config: its keys, how it is loaded and checked, and what it sets up. docs/config.md is the manual.

pub mod camera_file;
mod check;
pub mod found;
pub mod keys;
pub mod lidar;
mod load;
mod mount;
mod setting;
mod setup;
pub mod warnings;

pub use keys::Config;
pub use load::{Document, load};
pub use mount::Mount;
pub use setting::Setting;
