//! Work that needs nothing but a snapshot, and so can run on any thread.

use std::sync::Arc;

use super::lidar::{LidarStage, Registered};
use crate::math::{Mat6, Pose, PoseEvidence, Span};
use crate::motion::imu_buffer::ImuBuffer;
use crate::motion::prediction::{Path, Prediction};
use crate::sensor::camera::Lens;
use crate::sensor::{Frame, Sweep};
use crate::vision::bundle;
use crate::vision::keyframe::Keyframe;
use crate::vision::odometry::{Seen, VisualOdometry};
use crate::vision::tracking::{Expected, Tracked};
use crate::{bias, config};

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
    /// Keyframes, and the noise of their rays.
    Adjust(Vec<Arc<Keyframe>>, f64),
    Correct(Box<bias::Window>),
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
    pub path: Path,
    /// What `path` came from, if that is an IMU's and the lidar is fit to judge it.
    pub inertial: Option<Prediction>,
    pub visual: Option<(VisualOdometry, Arc<Keyframe>)>,
    pub lidar: Option<LidarStage>,
}

pub(super) struct Matched {
    pub epoch: Epoch,
    pub seen: Seen,
    pub registered: Option<Registered>,
    /// These were found without the IMU, and fit far better so.
    pub refutes_imu: bool,
}

pub(super) struct Tracking {
    pub camera: Arc<(config::Camera, Lens)>,
    pub frame: Arc<Frame>,
    pub last: Option<Arc<Tracked>>,
    pub expected: Option<Expected>,
}

impl Job {
    pub fn lane(&self) -> Lane {
        match self.work {
            Work::Match(_) => Lane::Matcher,
            Work::Track(_) => Lane::Tracker,
            Work::Adjust(..) | Work::Correct(_) => Lane::Background,
        }
    }

    /// Snapshots are let go before this returns, so that the map can grow in place.
    pub fn run(self) -> Outcome {
        let done = match self.work {
            Work::Match(matching) => Done::Matched(Box::new(matching.run())),
            Work::Track(tracking) => {
                let Tracking { camera, frame, last, expected } = *tracking;
                Done::Tracked(Arc::new(Tracked::new(&camera.0, &camera.1, frame, last.as_deref(), expected.as_ref())))
            }
            Work::Adjust(keyframes, noise) => Done::Corrected(bundle::adjust(&keyframes, noise)),
            Work::Correct(window) => Done::Corrected(window.relax()),
        };
        Outcome { id: self.id, done }
    }
}

impl Matching {
    /// A faulty IMU holds the sweep in a wrong shape, which only a match without it can show.
    fn run(mut self) -> Matched {
        let first = self.solve(self.path.clone());
        let fit = |(_, registered): &(Seen, Option<Registered>)| registered.as_ref().map_or(1.0, Registered::fit);
        let fitting = |(_, registered): &(Seen, Option<Registered>)| {
            registered.as_ref().and_then(|registered| Some(registered.found.as_ref()?.upright.fitting))
        };
        let second = self.inertial.take().filter(|_| fit(&first) < SUSPECT_FIT).map(|mut prediction| {
            prediction.forget_imu();
            self.solve(prediction.path(&ImuBuffer::default(), self.epoch.span))
        });
        let second =
            second.filter(|second| fit(second) > fit(&first) + CLEARLY_BETTER && fitting(second) > fitting(&first));
        let refutes_imu = second.is_some();
        let (seen, registered) = second.unwrap_or(first);
        Matched { epoch: self.epoch, seen, registered, refutes_imu }
    }

    /// Coarse to fine: the prediction, then the camera, then the lidar.
    fn solve(&self, mut path: Path) -> (Seen, Option<Registered>) {
        let seen = self.visual.as_ref().map_or_else(Seen::default, |(odometry, keyframe)| {
            let depth_m = keyframe.typical_depth_m();
            let least_rad = if let Path::Inertial(_) = path { 0.0 } else { UNAIDED_SLACK_RAD };
            let slack_rad = (2.0 * path.sigma_at(depth_m) / depth_m).max(least_rad);
            odometry.register(keyframe, &self.epoch.frames, &mut path, slack_rad)
        });
        let guide: Vec<PoseEvidence> =
            seen.evidence.iter().map(|one| one.remapped(&Mat6::identity(), OVERRULED)).collect();
        let stage = self.lidar.as_ref().zip(self.epoch.sweep.as_ref());
        (seen, stage.map(|(lidar, sweep)| lidar.register(sweep, path, &guide)))
    }
}
