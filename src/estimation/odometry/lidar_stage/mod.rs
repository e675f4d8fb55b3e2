//! The scan-matching stage of each method.

mod fit;
mod loam;
mod loam_mapping;
mod mapped;
mod prepared;
mod reference;
mod selection;
mod stage;
mod steam;

pub use fit::{Approach, Verdict};
pub use loam::RECURSION_S;
pub use loam_mapping::{MappedStack, MappingJob};
pub use prepared::Prepared;
pub use stage::{Follower, LidarStage, Registered};
