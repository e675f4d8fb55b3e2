//! A simulated rig in a simulated world: it sends real lidar packets, IMU samples and frames, and knows the truth.

pub mod aids;
pub mod camera;
mod fault;
mod faulty;
mod hazards;
mod imu;
mod lidars;
mod messages;
mod noise;
pub mod priors;
pub mod route;
pub mod scene;
pub mod simulation;
pub mod two_axis;

pub use fault::Fault;
pub use simulation::{Aid, LidarKind, START, Scenario, Simulation};
