//! Compares what the sensors say of the same motion: to name a wrong unit, mount or clock, and to calibrate.

mod alignment;
pub mod camera_filter;
pub mod camera_fit;
pub mod imu_fit;
pub mod lidar_filter;
mod mount_filter;
pub mod recognition;
pub mod report;
pub mod stretch;
