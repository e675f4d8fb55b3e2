//! What a model would make of a drive, and how much of that helps.

use std::sync::Arc;

use super::example::TrainingSweep;
use crate::estimation::bias::corrector::{Corrector, RangeSource, Relaxation};
use crate::estimation::bias::model::BiasModel;
use crate::estimation::math::{Pose, Poses, Twist, se3};
use crate::lab::metrics::{score, segment_misses};

pub struct Correction<'a> {
    drive: &'a [TrainingSweep],
    /// For each sweep, as a motion in the odometry's frame.
    shifts: Vec<Twist>,
}

impl<'a> Correction<'a> {
    /// With the model applied as it would be live. With none, it changes nothing.
    pub fn of(drive: &'a [TrainingSweep], model: Option<&Arc<BiasModel>>) -> Self {
        let mut corrector = model.cloned().map(Corrector::new);
        let shift = |sweep: &TrainingSweep| {
            let Some(corrector) = &mut corrector else { return Twist::zeros() };
            let at_once = corrector.push_ranges(&sweep.pose, &sweep.shape, sweep.image.clone().map(RangeSource::Image));
            se3::log(&(at_once * corrector.relaxation().map_or_else(Pose::identity, Relaxation::solve)))
        };
        Self { drive, shifts: drive.iter().map(shift).collect() }
    }

    /// With this share of the correction.
    pub fn poses(&self, share: f64) -> Poses {
        let mut correction = Pose::identity();
        let mut poses = Poses::default();
        for (sweep, shift) in self.drive.iter().zip(&self.shifts) {
            correction = se3::plus(&correction, &(shift * share));
            poses.push(sweep.time, correction * sweep.pose);
        }
        poses
    }

    /// In percent, with this share of the correction. `None` if the drive is too short to have one.
    pub fn drift(&self, share: f64) -> Option<f64> {
        score(&self.poses(share), &self.truth()).ok()?.drift_percent
    }

    /// The share that leaves the least squared error at the ends of the segments that drift is taken over. `None`
    /// if the drive is too short to have any.
    pub fn best_share(&self) -> Option<f64> {
        let [before, after] = [0.0, 1.0].map(|share| segment_misses(&self.poses(share), &self.truth()));
        let changes = || before.iter().zip(&after).map(|(before, after)| before - after);
        let size: f64 = changes().map(|change| change.norm_squared()).sum();
        let helpful: f64 = changes().zip(&before).map(|(change, miss)| change.dot(miss)).sum();
        (!before.is_empty()).then(|| if size > 0.0 { helpful / size } else { 0.0 })
    }

    fn truth(&self) -> Poses {
        let mut truth = Poses::default();
        self.drive.iter().for_each(|sweep| truth.push(sweep.time, sweep.truth));
        truth
    }
}
