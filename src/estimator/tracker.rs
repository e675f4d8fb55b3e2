//! Tracking in one map: makes a job of each sweep, and applies its outcome.

use std::sync::Arc;

use super::{Counters, Job, Outcome};
use crate::map::VoxelMap;
use crate::math::remapping::Degeneracy;
use crate::math::{Mat6, Pose, Span, Time, Trajectory, se3};
use crate::motion::imu_buffer::ImuBuffer;
use crate::motion::prediction::{ADOPTION, Path, Prediction};
use crate::scan::{Match, Scan};
use crate::sensor::Sweep;

/// The longest silence of the lidar that a prediction bridges, with and without an IMU.
const INERTIAL_OUTAGE_S: f64 = 3.0;
const BLIND_OUTAGE_S: f64 = 0.7;
/// A right match has well over half of its residuals on their surfaces.
const MIN_INLIER_SHARE: f64 = 0.3;
const MAX_REJECTIONS: u32 = 3;
/// Within this many metres and radians of one pose, only so many sweeps are added to the map.
const IN_PLACE: (f64, f64) = (0.1, 0.02);
const SWEEPS_IN_PLACE: u32 = 3;
/// Faster than anything that carries this sensor.
const MAX_SPEED: f64 = 150.0;

pub struct Tracker {
    pub prediction: Prediction,
    map: Arc<VoxelMap>,
    body_from_lidar: Pose,
    /// The end of the last sweep that was made a job.
    reached: Time,
    /// The pose of the last sweep that was added to the map.
    mapped_from: Pose,
    mapped_in_place: u32,
    rejections: u32,
    /// The middle of the last sweep, and the body's pose then.
    pub refined: (Time, Pose),
    /// The end of the last sweep that was believed, and the time since the one before.
    pub lidar_used_at: Time,
    pub sweep_period_s: f64,
    pub unconstrained: usize,
    /// The square root of the covariance that the map has taken over from the prediction, in the map's axes.
    pub drift: Mat6,
}

impl Tracker {
    /// Starts a map with `first`, placed by `path`.
    pub fn new(prediction: Prediction, first: &Scan, path: &Path) -> Self {
        let mut map = VoxelMap::default();
        first.place(path).add_to(&mut map);
        let pose = path.pose_at(first.span.middle());
        Self {
            prediction,
            map: Arc::new(map),
            body_from_lidar: first.body_from_lidar,
            reached: first.span.end,
            mapped_from: pose,
            mapped_in_place: 0,
            rejections: 0,
            refined: (first.span.middle(), pose),
            lidar_used_at: first.span.end,
            sweep_period_s: first.span.seconds(),
            unconstrained: 6,
            drift: Mat6::zeros(),
        }
    }

    /// Whether the prediction can bridge the time from the last sweep to this one.
    pub fn can_reach(&self, imu: &ImuBuffer, span: Span) -> bool {
        let inertial = imu.covers(Span { start: self.reached, end: span.start.max(self.reached) });
        let longest_s = if inertial { INERTIAL_OUTAGE_S } else { BLIND_OUTAGE_S.max(2.0 * self.sweep_period_s) };
        span.middle() > self.reached && span.start.since(self.reached) < longest_s
    }

    pub fn job(&mut self, id: u64, imu: &ImuBuffer, sweep: Box<Sweep>) -> Job {
        self.reached = sweep.span.end;
        Job {
            id,
            path: self.prediction.path(imu, sweep.span),
            sweep,
            body_from_lidar: self.body_from_lidar,
            map: self.map.clone(),
        }
    }

    pub fn apply(&mut self, imu: &ImuBuffer, Outcome { scan, found, .. }: &Outcome, counters: &mut Counters) {
        let believed = is_believable(found);
        let (evidence, open) =
            if believed { (&found.evidence[..], &found.degeneracy) } else { (&[][..], &Degeneracy::default()) };
        let path = self.prediction.absorb(imu, scan.span, evidence, open);
        self.refined = (scan.span.middle(), path.pose_at(scan.span.middle()));
        (self.rejections, self.unconstrained) = if believed { (0, open.count) } else { (self.rejections + 1, 6) };
        if believed {
            self.sweep_period_s = scan.span.seconds().max(scan.span.end.since(self.lidar_used_at).min(0.1));
            self.lidar_used_at = scan.span.end;
            self.adopt(open);
            self.extend_map(scan, &path);
        }
        counters.matched_sweeps += 1;
        counters.inertial_sweeps += u64::from(matches!(path, Path::Inertial(_)));
        counters.degenerate_sweeps += u64::from(open.count > 0);
        counters.rejected_sweeps += u64::from(!believed);
        counters.unconverged_sweeps += u64::from(!found.converged);
        counters.peak_voxels = counters.peak_voxels.max(self.map.voxels());
        counters.iterations += found.iterations as u64;
    }

    pub fn has_diverged(&self) -> bool {
        let body = self.prediction.latest();
        self.rejections >= MAX_REJECTIONS || !body.is_finite() || se3::linear(&body.velocity).norm() > MAX_SPEED
    }

    /// Moves to `drift` the error that the map has just taken over. Errors of successive sweeps are taken to be fully
    /// correlated, as they are when a wrong velocity causes them, so their square roots add.
    fn adopt(&mut self, open: &Degeneracy) {
        if open.count > 0 {
            let to_map = se3::turning(&self.refined.1.rotation) * open.projector;
            let covariance = to_map * self.prediction.latest().pose_covariance() * to_map.transpose();
            if let Some(mut eigen) = covariance.try_symmetric_eigen(1e-12, 200) {
                eigen.eigenvalues.apply(|variance| *variance = variance.max(0.0).sqrt());
                self.drift += eigen.recompose() * (ADOPTION / (1.0 - ADOPTION));
            }
        }
    }

    /// A sensor at rest draws the same rings again and again, which would crowd out every other view of a voxel.
    fn extend_map(&mut self, scan: &Scan, path: &Path) {
        let step = se3::between(&self.mapped_from, &self.refined.1);
        if se3::linear(&step).norm() > IN_PLACE.0 || se3::angular(&step).norm() > IN_PLACE.1 {
            (self.mapped_from, self.mapped_in_place) = (self.refined.1, 0);
        }
        self.mapped_in_place = self.mapped_in_place.saturating_add(1);
        if self.mapped_in_place <= SWEEPS_IN_PLACE || self.unconstrained == 6 {
            scan.place(path).add_to(Arc::make_mut(&mut self.map));
        }
    }
}

/// A handful of residuals prove nothing either way, and constrain little.
fn is_believable(found: &Match) -> bool {
    found.residuals < 100 || found.inliers > MIN_INLIER_SHARE * found.residuals as f64
}
