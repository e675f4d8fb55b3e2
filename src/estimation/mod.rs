//! Measurements in, poses out. Nothing here touches a file, a socket, a clock, a thread or a flag.

pub mod aids;
pub mod bias;
pub mod calibration;
pub mod lidar;
pub mod local_map;
pub mod mapping;
pub mod math;
pub mod measurement;
pub mod method;
pub mod motion;
pub mod odometry;
pub mod vision;
