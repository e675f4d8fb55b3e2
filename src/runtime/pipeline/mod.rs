//! The daemon's threads, one to a file.

pub mod assembly;
pub mod lidars;
pub mod log;
pub mod mapper;

pub mod odometry;
pub mod pool;
pub mod priority;
pub mod publisher;
pub mod sensor;
