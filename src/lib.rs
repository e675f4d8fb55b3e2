//! Real-time odometry and mapping from a Velodyne, an IMU and a camera.
//!
//! [`Odometry`] embeds the estimator in another program, and [`main`] is the `loamd` command.
//! Modules import only those listed before them in docs/architecture.md.

mod bias;
mod cli;
mod config;
mod daemon;
mod embed;
mod error;
mod estimator;
mod eval;
mod files;
#[cfg(any(test, feature = "internals"))]
#[doc(hidden)]
pub mod fuzzing;
mod map;
mod mapping;
mod math;
mod motion;
mod offline;
mod output;
mod recording;
mod report;
mod rig;
mod scan;
mod sensor;
mod sim;
#[cfg(test)]
mod testing;
mod text;
mod vision;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod workload;

pub use cli::main;
pub use embed::{Error, Odometry, Pose};
