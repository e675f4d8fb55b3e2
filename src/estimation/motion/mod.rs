//! Motion models: the inertial filter, and the continuous-time trajectory for when there is no IMU.

pub mod gp;
pub mod inertial;
mod kinematics;
pub mod linear;
pub mod prediction;
pub mod rigid;
mod roughness;

pub use kinematics::{Kinematics, Mat12};
