//! Real-time odometry and mapping from a Velodyne and an IMU.
//!
//! Modules import only those listed before them in docs/architecture.md.

mod cli;
mod config;
mod daemon;
mod error;
mod estimator;
mod eval;
mod map;
mod math;
mod motion;
mod offline;
mod output;
mod recording;
mod scan;
mod sensor;
mod sim;
#[cfg(test)]
mod testing;
mod text;
#[cfg(feature = "bench-internals")]
#[doc(hidden)]
pub mod workload;

pub use cli::main;
