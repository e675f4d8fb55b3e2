//! LOAM's two stages (Zhang 2017, 4.4 and 4.5): odometry from sweep to sweep, and mapping at a lower rate.

use std::sync::Arc;

use super::mapped::Mapped;
use super::prepared::Prepared;
use crate::estimation::lidar::last_sweep::LastSweep;
use crate::estimation::lidar::{Match, Matcher, Scan, features};
use crate::estimation::local_map::MAX_SLACK_M;
use crate::estimation::math::{Mat6, Pose, Span, Time, Trajectory, Twist, TwistSize, Vec3, se3};
use crate::estimation::motion::linear::{Base, Linear};
use crate::estimation::motion::prediction::PredictedPath;
use crate::estimation::motion::rigid::Rigid;

/// As in the thesis, odometry matches few features to many.
const MATCHED_FEATURES: usize = 1000;
const TARGET_FEATURES: usize = 8000;
/// Nearest neighbours keep changing, so more iterations would only wander.
const ODOMETRY_ITERATIONS: usize = 8;
/// Every third sweep of a 10 Hz lidar is mapped, and every sweep of a slow scanner.
const MAPPING_PERIOD_S: f64 = 0.28;
/// The information of the odometry's pose when mapping starts from it: 0.3 m and 0.03 rad.
const ODOMETRY_PRIOR: TwistSize = TwistSize { linear: 10.0, angular: 1000.0 };

#[derive(Clone)]
pub struct Loam {
    last: Last,
    pub mapped: Mapped,
    mapped_at: Time,
    map_from_odometry: Pose,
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

/// The result of one sweep.
pub struct LoamStep {
    last: Last,
    linear: Linear,
    /// If the sweep was mapped.
    map_from_odometry: Option<Pose>,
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
        Self { mapped_at: first.span.end, last, mapped: Mapped::new(first, path), map_from_odometry: Pose::identity() }
    }

    /// The match's evidence holds the motion model to the odometry's result. Of several lidars, the odometry takes the
    /// first, and mapping takes all.
    pub fn register(
        &self,
        matcher: &Matcher,
        Prepared { rings, parts, .. }: &Prepared,
        scan: &Scan,
        path: PredictedPath,
        slack_m: f64,
    ) -> (Match, LoamStep) {
        let span = Span { start: self.last.middle, end: scan.span.end };
        let scan_of = |count| Scan::new(&features::extract(rings, count), parts[0].span, scan.body_from_lidar, &path);
        let (few, many) = (scan_of(MATCHED_FEATURES), scan_of(TARGET_FEATURES));
        let mut linear = match path {
            PredictedPath::Inertial(_) => Linear::new(Base::Predicted(path), span, Twist::zeros()),
            PredictedPath::Continuous(_) => {
                Linear::new(Base::Standing(self.last.pose), span, self.last.velocity * span.seconds())
            }
        };
        let mut found = Matcher { max_iterations: ODOMETRY_ITERATIONS, ..*matcher }.register(
            &few,
            &*self.last.sweep,
            &mut linear,
            slack_m.max(MAX_SLACK_M / 5.0),
        );
        for evidence in &mut found.evidence {
            evidence.world_from_body = linear.pose_at(evidence.time);
            evidence.gradient = Twist::zeros();
        }
        let map_from_odometry = (span.end.since(self.mapped_at) > MAPPING_PERIOD_S).then(|| {
            let prior = ODOMETRY_PRIOR.diagonal();
            let mut rigid = Rigid::new(&linear, scan.span.middle(), prior).shifted(&self.map_from_odometry);
            matcher.register(scan, &*self.mapped.map, &mut rigid, MAX_SLACK_M / 3.0);
            se3::plus(&rigid.shift(), &Twist::zeros())
        });
        (found, LoamStep { last: Last::new(&many, &linear, span.start), linear, map_from_odometry })
    }

    /// The map, in the odometry's frame.
    pub fn points(&self) -> Vec<Vec3> {
        let odometry_from_map = self.map_from_odometry.inverse();
        self.mapped.map.points().iter().map(|point| se3::transform(&odometry_from_map, point)).collect()
    }

    /// Returns by how much mapping has moved the odometry's frame, if the sweep was mapped.
    pub fn keep(&mut self, scan: &Scan, step: LoamStep) -> Option<Pose> {
        self.last = step.last;
        let shift = step.map_from_odometry?;
        self.mapped_at = scan.span.end;
        self.mapped.extend(scan, &Rigid::new(&step.linear, scan.span.middle(), Mat6::zeros()).shifted(&shift), false);
        Some(std::mem::replace(&mut self.map_from_odometry, shift).inv_mul(&shift))
    }
}
