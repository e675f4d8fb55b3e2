//! Judging the odometry: the simulator, metrics, reports, calibration and training.

pub mod calibration;
pub mod diagnosis;
#[cfg(feature = "internals")]
pub mod fuzzing;
pub mod metrics;
pub mod replay;
pub mod report;
pub mod simulator;
pub mod training;
#[cfg(feature = "internals")]
pub mod workload;
