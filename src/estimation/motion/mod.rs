//! Motion models: the inertial filter, and the continuous-time trajectory for when there is no IMU.

pub mod aided;
pub mod gp;
pub mod inertial;
pub mod joint;
mod kinematics;
pub mod linear;
pub mod prediction;
pub mod rigid;
mod roughness;

pub use kinematics::{Kinematics, Mat12};
