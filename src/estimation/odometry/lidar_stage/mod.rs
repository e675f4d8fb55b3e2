//! The scan-matching stage of each method.

mod loam;
mod mapped;
mod stage;
mod steam;

pub use stage::{LidarStage, Registered};
