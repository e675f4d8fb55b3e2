//! The scan-matching stage of each method.

mod fit;
mod loam;
mod mapped;
mod stage;
mod steam;

pub use fit::{Approach, Verdict};
pub use stage::{LidarStage, Prepared, Registered};
