//! LOAM's odometry: each sweep is matched to the one before, with linear motion (Zhang 2017, 4.4).

use std::sync::Arc;

use super::loam_mapping::LoamMapping;
use super::prepared::Part;
use crate::estimation::lidar::last_sweep::LastSweep;
use crate::estimation::lidar::{Match, Matcher, Scan, features};
use crate::estimation::local_map::MAX_SLACK_M;
use crate::estimation::math::{Pose, Span, Time, Trajectory, Twist, se3};
use crate::estimation::motion::linear::{Base, Linear};
use crate::estimation::motion::prediction::PredictedPath;

/// The odometry recurs this often as a sweep grows.
pub const RECURSION_S: f64 = 0.1;
/// Nearest neighbours keep changing, so more iterations would only wander.
const ITERATIONS: usize = 8;
/// Its features are few and far apart, so they share few errors.
const INDEPENDENCE: f64 = 1.0;
/// Each scan line gives as many features as any other, so most lie on the ground close by, where a lidar's calibration
/// errors are densest. For mapping they are thinned evenly in space to this many, from a grid that suits this range.
const MAPPED_FEATURES: usize = 1200;
const TYPICAL_RANGE_M: f32 = 10.0;

#[derive(Clone)]
pub struct Loam {
    last: Last,
    /// The last on a growing sweep.
    recursion: Option<Recursion>,
    pub mapping: LoamMapping,
}

/// The sweep before, with the pose and velocity in its middle. The thesis starts each motion from the end of the last
/// sweep. That makes errors alternate and grow in any direction that a spinning lidar sees mostly early in its turn.
#[derive(Clone)]
struct Last {
    sweep: Arc<LastSweep>,
    middle: Time,
    pose: Pose,
    velocity: Twist,
}

/// The rate of the linear motion in the sweep that began at `start`.
#[derive(Clone, Copy)]
struct Recursion {
    start: Time,
    /// It is on top of the IMU's prediction.
    is_inertial: bool,
    rate: Twist,
}

/// The result of one sweep.
pub struct LoamStep {
    last: Last,
    undistorted: Arc<Scan>,
    recursion: Recursion,
}

impl Last {
    /// The velocity is the mean since `earlier`.
    fn new(scan: &Scan, path: &dyn Trajectory, earlier: Time) -> Self {
        let middle = scan.span.middle();
        let pose = path.pose_at(scan.span.middle());
        let velocity = se3::between(&path.pose_at(earlier), &pose) / middle.since(earlier).max(1e-3);
        Self { sweep: Arc::new(LastSweep::new(&scan.place(path))), middle, pose, velocity }
    }
}

impl Loam {
    pub fn new(first: &Scan, path: &PredictedPath) -> Self {
        let last = Last::new(first, path, first.span.middle().plus(-0.01));
        Self { last, recursion: None, mapping: LoamMapping::new(first, path) }
    }

    /// Algorithm 2, on a whole sweep or a growing one. `few` are the features that are matched, and `many` those that the next sweep is matched to. The
    /// match's evidence holds the motion model to the odometry's result.
    pub fn register(
        &self,
        matcher: &Matcher,
        few: &Part,
        many: &Scan,
        path: PredictedPath,
        slack_m: f64,
    ) -> (Match, LoamStep) {
        let span = Span { start: self.last.middle, end: many.span.end };
        let is_inertial = matches!(path, PredictedPath::Inertial(_));
        let earlier =
            self.recursion.filter(|earlier| earlier.start == few.span.start && earlier.is_inertial == is_inertial);
        let (base, rate) = match path {
            PredictedPath::Inertial(_) => (Base::Predicted(path), Twist::zeros()),
            PredictedPath::Continuous(_) => (Base::Standing(self.last.pose), self.last.velocity),
        };
        let mut linear = Linear::new(base, span, earlier.map_or(rate, |earlier| earlier.rate) * span.seconds());
        let matcher = Matcher { max_iterations: ITERATIONS, independence: INDEPENDENCE, ..*matcher };
        let mut found =
            matcher.register(&few.scan(&linear), &*self.last.sweep, &mut linear, slack_m.max(MAX_SLACK_M / 5.0));
        for evidence in &mut found.evidence {
            evidence.world_from_body = linear.pose_at(evidence.time);
            evidence.gradient = Twist::zeros();
        }
        let undistorted =
            Arc::new(many.undistorted(&linear, |all| features::spread(all, MAPPED_FEATURES, TYPICAL_RANGE_M)));
        let recursion =
            Recursion { start: few.span.start, is_inertial, rate: linear.motion / span.seconds().max(1e-3) };
        (found, LoamStep { last: Last::new(many, &linear, span.start), undistorted, recursion })
    }

    /// Takes a step on a sweep that is still growing.
    pub fn recur(&mut self, step: &LoamStep) {
        self.recursion = Some(step.recursion);
    }

    pub fn keep(&mut self, step: LoamStep) {
        self.mapping.stack(step.undistorted, step.last.pose);
        self.last = step.last;
    }
}
