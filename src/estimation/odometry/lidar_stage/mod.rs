//! The scan-matching stage of each method.

mod fit;
mod loam;
mod mapped;
mod prepared;
mod reference;
mod stage;
mod steam;

pub use fit::{Approach, Verdict};
pub use prepared::Prepared;
pub use stage::{Follower, LidarStage, Registered};
