//! Work that needs nothing but a snapshot, and so can run on any thread.

use std::sync::Arc;

use super::lidar_stage::{LidarStage, Registered};
use crate::estimation::bias::corrector::Relaxation;
use crate::estimation::math::{Mat6, Pose, PoseEvidence, Span};
use crate::estimation::measurement::{CameraModel, Frame, Sweep};
use crate::estimation::motion::imu_buffer::ImuBuffer;
use crate::estimation::motion::prediction::{PredictedPath, Prediction};
use crate::estimation::vision::bundle;
use crate::estimation::vision::keyframe::Keyframe;
use crate::estimation::vision::odometry::{VisualMatch, VisualOdometry};
use crate::estimation::vision::track::Tracked;
use crate::estimation::vision::tracking::{self, Expected};

/// Where the lidar sees every direction it overrules the camera, whose errors are less like noise.
pub(super) const OVERRULED: f64 = 0.01;

/// With no gyro, a hand can turn a camera this much farther in one frame than any prior expects.
const UNAIDED_SLACK_RAD: f64 = 0.02;

/// A sweep that fits worse than this is also matched without the IMU, which is refuted if that fits so much better.
const SUSPECT_FIT: f64 = 0.8;
const CLEARLY_BETTER: f64 = 0.12;

pub struct Job {
    pub id: u64,
    pub(super) work: Work,
}

pub(super) enum Work {
    Match(Box<Matching>),
    Track(Box<Tracking>),
    Adjust { keyframes: Vec<Arc<Keyframe>>, ray_noise: f64 },
    Correct(Box<Relaxation>),
}

/// The kind of thread that a job is meant for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    Matcher,
    Tracker,
    Background,
}

pub struct Outcome {
    pub id: u64,
    pub(super) done: Done,
}

pub(super) enum Done {
    Matched(Box<Matched>),
    Tracked(Arc<Tracked>),
    /// By a slower stage.
    Corrected(Pose),
}

/// A stretch of time that is solved at once: a sweep with the frames in it, or frames alone.
pub(super) struct Epoch {
    pub span: Span,
    pub sweep: Option<Arc<Sweep>>,
    pub frames: Vec<Arc<Tracked>>,
}

pub(super) struct Matching {
    pub epoch: Epoch,
    pub path: PredictedPath,
    /// What `path` came from, if that is an IMU's and the lidar is fit to judge it.
    pub inertial: Option<Prediction>,
    pub visual: Option<(VisualOdometry, Arc<Keyframe>)>,
    pub lidar: Option<LidarStage>,
}

pub(super) struct Matched {
    pub epoch: Epoch,
    pub seen: VisualMatch,
    pub registered: Option<Registered>,
    /// These were found without the IMU, and fit far better so.
    pub refutes_imu: bool,
}

pub(super) struct Tracking {
    pub camera: CameraModel,
    pub frame: Arc<Frame>,
    pub last: Option<Arc<Tracked>>,
    pub expected: Option<Expected>,
}

impl Job {
    pub fn lane(&self) -> Lane {
        match self.work {
            Work::Match(_) => Lane::Matcher,
            Work::Track(_) => Lane::Tracker,
            Work::Adjust { .. } | Work::Correct(_) => Lane::Background,
        }
    }

    /// Snapshots are let go before this returns, so that the map can grow in place.
    pub fn run(self) -> Outcome {
        let done = match self.work {
            Work::Match(matching) => Done::Matched(Box::new(matching.run())),
            Work::Track(tracking) => {
                let Tracking { camera, frame, last, expected } = *tracking;
                Done::Tracked(Arc::new(tracking::track(&camera, frame, last.as_deref(), expected.as_ref())))
            }
            Work::Adjust { keyframes, ray_noise } => Done::Corrected(bundle::adjust(&keyframes, ray_noise)),
            Work::Correct(relaxation) => Done::Corrected(relaxation.solve()),
        };
        Outcome { id: self.id, done }
    }
}

/// What both stages made of an epoch, from one prediction.
struct Solved {
    seen: VisualMatch,
    registered: Option<Registered>,
}

impl Solved {
    fn fit(&self) -> f64 {
        self.registered.as_ref().map_or(1.0, Registered::fit)
    }

    /// On upright surfaces.
    fn inliers(&self) -> Option<f64> {
        Some(self.registered.as_ref()?.found.as_ref()?.upright.fitting)
    }
}

impl Matching {
    /// A faulty IMU holds the sweep in a wrong shape, which only a match without it can show.
    fn run(mut self) -> Matched {
        let first = self.solve(self.path.clone());
        let second = self.inertial.take().filter(|_| first.fit() < SUSPECT_FIT).map(|mut prediction| {
            prediction.forget_imu();
            self.solve(prediction.path(&ImuBuffer::default(), self.epoch.span))
        });
        let second =
            second.filter(|second| second.fit() > first.fit() + CLEARLY_BETTER && second.inliers() > first.inliers());
        let refutes_imu = second.is_some();
        let Solved { seen, registered } = second.unwrap_or(first);
        Matched { epoch: self.epoch, seen, registered, refutes_imu }
    }

    /// Coarse to fine: the prediction, then the camera, then the lidar.
    fn solve(&self, mut path: PredictedPath) -> Solved {
        let seen = self.visual.as_ref().map_or_else(VisualMatch::default, |(odometry, keyframe)| {
            let depth_m = keyframe.typical_depth_m();
            let least_rad = if let PredictedPath::Inertial(_) = path { 0.0 } else { UNAIDED_SLACK_RAD };
            let slack_rad = (2.0 * path.sigma_at(depth_m) / depth_m).max(least_rad);
            odometry.register(keyframe, &self.epoch.frames, &mut path, slack_rad)
        });
        let guide: Vec<PoseEvidence> =
            seen.evidence.iter().map(|one| one.remapped(&Mat6::identity(), OVERRULED)).collect();
        let stage = self.lidar.as_ref().zip(self.epoch.sweep.as_ref());
        Solved { seen, registered: stage.map(|(lidar, sweep)| lidar.register(sweep, path, &guide)) }
    }
}
