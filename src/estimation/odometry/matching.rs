//! Solves one epoch from a snapshot: by the prediction, and if that does not fit, by what else may have happened.

use std::sync::Arc;

use super::lidar_stage::{Approach, Follower, LidarStage, Prepared, Registered, Verdict};
use crate::estimation::aids::AidReadings;
use crate::estimation::calibration::lidar_filter::Check;
use crate::estimation::lidar::search::{Clouds, Search};
use crate::estimation::local_map::{MAX_SLACK_M, PLANE_VOXELS_M};
use crate::estimation::math::{CERTAIN_SIGMAS, Mat6, Pose, PoseEvidence, Span, Trajectory, Twist, Vec3, Vec3f, se3};
use crate::estimation::measurement::Sweep;
use crate::estimation::motion::inertial::ImuBuffer;
use crate::estimation::motion::prediction::{PredictedPath, Prediction};
use crate::estimation::vision::keyframe::Keyframe;
use crate::estimation::vision::odometry::{VisualMatch, VisualOdometry};
use crate::estimation::vision::track::Tracked;

/// With no gyro, a hand can turn a camera this much farther in one frame than any prior expects.
const UNAIDED_SLACK_RAD: f64 = 0.02;
/// A less likely explanation, such as another place or a faulty IMU, must fit this many times better.
pub const CLEARLY_BETTER: f64 = 1.15;
/// An IMU is refuted only if this share of all features fit besides, since a free pose finds a few to fit anywhere.
const REFUTING_SHARE: f64 = 0.08;

/// A stretch of time that is solved at once: a sweep with the frames in it, frames alone, or only what
/// the IMU and the aids have given.
#[derive(Clone)]
pub struct Epoch {
    pub span: Span,
    pub sweep: Option<Arc<Sweep>>,
    pub followers: Vec<Follower>,
    pub frames: Vec<Arc<Tracked>>,
    pub aids: AidReadings,
}

impl Epoch {
    pub fn empty(span: Span) -> Self {
        Self { span, sweep: None, followers: Vec::new(), frames: Vec::new(), aids: AidReadings::default() }
    }
}

pub struct Matching {
    pub epoch: Epoch,
    pub path: PredictedPath,
    /// What `path` came from.
    pub prediction: Prediction,
    pub visual: Option<(VisualOdometry, Arc<Keyframe>)>,
    pub lidar: Option<LidarStage>,
    pub last_verdict: Verdict,
}

pub struct Matched {
    pub epoch: Epoch,
    pub seen: VisualMatch,
    /// `None` if there was no sweep, or one that showed nothing.
    pub registered: Option<Registered>,
    /// These were found without the IMU, and fit far better so.
    pub refutes_imu: bool,
    /// Of the further lidars' mounts.
    pub checks: Vec<Check>,
}

impl Matched {
    fn support(&self) -> f64 {
        self.registered.as_ref().map_or(0.0, Registered::support)
    }

    /// Until a match has converged, its slack makes inliers of everything.
    fn has_converged(&self) -> bool {
        self.registered.as_ref().and_then(Registered::believed).is_some_and(|found| found.converged)
    }

    fn is_sound(&self) -> bool {
        self.registered.as_ref().is_none_or(|registered| registered.verdict == Verdict::Sound)
    }

    fn or_better(self, other: Self) -> Self {
        if other.is_sound() && other.support() > CLEARLY_BETTER * self.support() { other } else { self }
    }
}

/// A sweep, with the stage that matches it.
struct Subject<'a> {
    stage: &'a LidarStage,
    prepared: Prepared,
    approach: Approach,
}

impl Matching {
    pub fn run(self) -> Matched {
        let subject = self.subject();
        let mut best = self.solve(subject.as_ref(), self.path.clone());
        let Some(subject) = subject else { return best };
        let follows_gap = self.prediction.follows_gap(self.epoch.span);
        if subject.approach == Approach::Adrift || (!best.is_sound() && follows_gap) {
            for path in self.search(&subject) {
                best = best.or_better(self.solve(Some(&subject), path));
            }
        }
        // A faulty IMU holds the sweep in a wrong shape, which only a match without it can show. One misfit
        // may as well be of the scene.
        if !best.is_sound()
            && self.last_verdict != Verdict::Sound
            && !follows_gap
            && matches!(self.path, PredictedPath::Inertial(_))
        {
            let mut prediction = self.prediction.clone();
            prediction.replace_imu(None);
            let path = prediction.path(&ImuBuffer::default(), self.epoch.span);
            let unaided = Matched { refutes_imu: true, ..self.solve(Some(&subject), path) };
            if unaided.has_converged()
                && unaided.support() > best.support() + REFUTING_SHARE * subject.prepared.features() as f64
            {
                best = best.or_better(unaided);
            }
        }
        Matched { checks: self.checks(&subject, &best), ..best }
    }

    /// Only a sound match that holds every direction is fit to check a mount by.
    fn checks(&self, Subject { stage, prepared, .. }: &Subject, best: &Matched) -> Vec<Check> {
        let found = best.registered.as_ref().and_then(Registered::believed);
        let is_fit = best.is_sound() && !best.refutes_imu && !prepared.checked.is_empty();
        let Some(found) = found.filter(|found| is_fit && found.degeneracy.count == 0) else { return Vec::new() };
        let mut path = self.path.clone();
        path.settle(&found.evidence, self.epoch.span.middle());
        stage.check(prepared, &path)
    }

    fn subject(&self) -> Option<Subject<'_>> {
        let stage = self.lidar.as_ref()?;
        let prepared = stage.prepare(self.epoch.sweep.as_ref()?, &self.epoch.followers)?;
        let is_far = 2.0 * self.path.sigma_at(prepared.rings.median_range_m.into()) > MAX_SLACK_M;
        let approach =
            if is_far && self.prediction.follows_gap(self.epoch.span) { Approach::Adrift } else { Approach::Near };
        Some(Subject { stage, prepared, approach })
    }

    /// Coarse to fine: the prediction, then the camera, then the lidar.
    fn solve(&self, subject: Option<&Subject>, mut path: PredictedPath) -> Matched {
        let seen = self.visual.as_ref().map_or_else(VisualMatch::default, |(odometry, keyframe)| {
            let depth_m = keyframe.typical_depth_m();
            let least_rad = if let PredictedPath::Inertial(_) = path { 0.0 } else { UNAIDED_SLACK_RAD };
            let slack_rad = (2.0 * path.sigma_at(depth_m) / depth_m).max(least_rad);
            odometry.register(keyframe, &self.epoch.frames, &mut path, slack_rad)
        });
        let guide: Vec<PoseEvidence> = seen.weighed().collect();
        let registered = subject.map(|one| one.stage.register(&one.prepared, path, &guide, one.approach));
        Matched { epoch: self.epoch.clone(), seen, registered, refutes_imu: false, checks: Vec::new() }
    }

    /// The prediction, moved to each place where the sweep may lie in the map.
    fn search(&self, Subject { stage, prepared, .. }: &Subject) -> Vec<PredictedPath> {
        let time = self.epoch.span.middle();
        let predicted = self.path.pose_at(time);
        let level_from_map = se3::levelling(&self.path.up(time)) * Pose::from(-predicted.translation.vector);
        let level = |points: Vec<Vec3>| -> Vec<Vec3f> {
            points.iter().map(|point| se3::transform(&level_from_map, point).cast()).collect()
        };
        let reach = self.path.sigma() * CERTAIN_SIGMAS;
        let search = Search { cell_m: PLANE_VOXELS_M[1], reach_m: reach.linear, yaw_rad: reach.angular };
        let peaks = search
            .peaks(&Clouds { fixed: level(stage.points()), moving: level(stage.place_all(prepared, &self.path)) });
        let found = peaks.into_iter().map(|motion| level_from_map.inv_mul(&(motion * level_from_map)) * predicted);
        let moved = |world_from_body| {
            let mut path = self.path.clone();
            let information = Mat6::identity() * 1e6;
            path.settle(&[PoseEvidence { time, world_from_body, information, gradient: Twist::zeros() }], time);
            path
        };
        // The body may also have stopped where it was last seen.
        found.chain([self.prediction.last_measured().pose]).map(moved).collect()
    }
}
