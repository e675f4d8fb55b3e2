//! Motion models: the inertial filter, and the continuous-time trajectory for when there is no IMU.

pub mod filter;
pub mod gp;
pub mod imu_buffer;
mod kinematics;
pub mod linear;
pub mod prediction;
pub mod rigid;
pub mod strapdown;

pub use kinematics::{Kinematics, Mat12};
