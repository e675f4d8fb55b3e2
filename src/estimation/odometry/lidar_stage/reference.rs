//! The first lidar's own map, against which the others' mounts and clocks are checked.

use super::mapped::Mapped;
use super::prepared::Part;
use crate::estimation::calibration::lidar_filter::{Check, Overlap};
use crate::estimation::lidar::{Correspondence, Geometry, Matcher, PlacedFeature, Target};
use crate::estimation::local_map::{MAX_SLACK_M, VoxelMap};
use crate::estimation::math::{CERTAIN_SIGMAS, Span, Trajectory, TwistSize, se3};
use crate::estimation::motion::rigid::Rigid;

/// With fewer residuals that fit or are upright, two lidars have too little in common to tell.
const MIN_RESIDUALS: f64 = 60.0;
/// A match may always begin this far off, or a mount that has slipped would not be found again.
const LEAST_SIGMA: TwistSize = TwistSize { linear: 0.03, angular: 3e-3 };
/// The velocity is taken over at least this long.
const LEAST_SPAN_S: f64 = 0.01;

#[derive(Clone)]
pub struct Reference {
    mapped: Mapped,
}

/// Lines will not do. A trunk that two lidars see from opposite sides seems to be in two places.
struct Planes<'a>(&'a VoxelMap);

impl Target for Planes<'_> {
    fn correspondence(&self, placed: &PlacedFeature) -> Option<Correspondence> {
        self.0.correspondence(placed).filter(|found| matches!(found.geometry, Geometry::Plane { .. }))
    }
}

impl Reference {
    pub fn new(first: &Part, path: &dyn Trajectory) -> Self {
        Self { mapped: Mapped::new(&first.scan(path), path) }
    }

    pub fn extend(&mut self, first: &Part, path: &dyn Trajectory) {
        self.mapped.extend(&first.scan(path), path, false);
    }

    /// Moves `part` as a whole from where `path` puts it, until it fits. `range_m` is typical of the scene.
    pub fn check(&self, part: &Part, path: &dyn Trajectory, range_m: f64) -> Check {
        let middle = part.span.middle();
        let sigma = part.vantage.sigma + LEAST_SIGMA;
        let slack_m = (2.0 * (sigma.linear + sigma.angular * range_m)).min(MAX_SLACK_M);
        let mut rigid = Rigid::new(path, middle, (sigma * CERTAIN_SIGMAS).information());
        let found = Matcher::default().register(&part.scan(path), &Planes(&self.mapped.map), &mut rigid, slack_m);
        let overlap = if found.inliers.max(found.upright.residuals) < MIN_RESIDUALS {
            Overlap::None
        } else {
            Overlap::Some { seen: Box::new(rigid.summed(&found.evidence, middle)), share: found.upright.share() }
        };
        let Span { start, end } = part.span;
        let start = start.min(end.plus(-LEAST_SPAN_S));
        let velocity = se3::between(&path.pose_at(start), &path.pose_at(end)) / end.since(start);
        Check { vantage: part.vantage, world_from_body: path.pose_at(middle), velocity, overlap }
    }
}
