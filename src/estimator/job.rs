//! The work on one sweep that needs nothing but a snapshot.

use std::sync::Arc;

use crate::map::VoxelMap;
use crate::math::Pose;
use crate::motion::prediction::Path;
use crate::scan::rings::Rings;
use crate::scan::{Match, Matcher, Scan, features};
use crate::sensor::Sweep;

/// More would mostly be ground close by, where a lidar's calibration errors are densest.
const FEATURES: usize = 2000;
/// Beyond this a point no longer falls in the voxels of its own surface.
pub const MAX_SLACK_M: f64 = 0.5;

pub struct Job {
    pub(super) id: u64,
    pub(super) sweep: Box<Sweep>,
    pub(super) body_from_lidar: Pose,
    pub(super) path: Path,
    pub(super) map: Arc<VoxelMap>,
}

pub struct Outcome {
    pub(super) id: u64,
    pub(super) scan: Scan,
    pub(super) found: Match,
}

impl Job {
    /// The snapshot is let go before this returns, so that the map can grow in place.
    pub fn run(mut self) -> Box<Outcome> {
        let rings = Rings::of(&self.sweep);
        let features = features::extract(&rings, FEATURES);
        let scan = Scan::new(&features, self.sweep.span, self.body_from_lidar, &self.path);
        let variances = self.path.predicted_covariance().diagonal();
        let sigma_m = variances.fixed_rows::<3>(0).max().sqrt()
            + variances.fixed_rows::<3>(3).max().sqrt() * f64::from(rings.median_range_m);
        let found = Matcher::default().register(&scan, &*self.map, &mut self.path, (2.0 * sigma_m).min(MAX_SLACK_M));
        Box::new(Outcome { id: self.id, scan, found })
    }
}
