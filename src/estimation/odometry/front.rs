//! The front of the trajectory: what has been solved since the last epoch (Zhang 2017, 4.4.4, 5.4 and 5.6).
//!
//! A frame, or a sweep that is still growing, corrects a copy of the prediction at once: its pose, its velocity and
//! the IMU's biases. The stream follows that copy. The same measurements come again with their epoch, which then takes
//! the copy's place, so none counts twice.

use crate::estimation::math::{PoseEvidence, Time};
use crate::estimation::motion::inertial::ImuBuffer;
use crate::estimation::motion::prediction::Prediction;

/// They are let go with each epoch. So many bound them while none comes.
const MAX_INTERIMS: usize = 32;

/// Evidence that has come ahead of its epoch.
pub struct Interim {
    pub source: Source,
    pub end: Time,
    pub evidence: Vec<PoseEvidence>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Frame,
    /// It holds all points of the sweep so far, and so replaces the one before.
    GrowingSweep,
}

#[derive(Default)]
pub struct Front {
    interims: Vec<Interim>,
    /// `None` while there are none.
    prediction: Option<Prediction>,
}

impl Front {
    /// The newest prediction, where `settled` is that of the last epoch.
    pub fn or<'a>(&'a self, settled: &'a Prediction) -> &'a Prediction {
        self.prediction.as_ref().unwrap_or(settled)
    }

    pub fn take(&mut self, imu: &ImuBuffer, settled: &Prediction, interim: Interim) {
        if self.interims.len() == MAX_INTERIMS || interim.evidence.is_empty() {
            return;
        }
        let from = match interim.source {
            Source::Frame => self.or(settled),
            Source::GrowingSweep => settled,
        };
        let Some(corrected) = from.corrected(imu, interim.end, &interim.evidence) else { return };
        self.prediction = Some(corrected);
        self.interims.retain(|earlier| earlier.source == Source::Frame);
        self.interims.push(interim);
    }

    /// Starts again from `settled`, with what has come after its epoch's `end`.
    pub fn rebase(&mut self, imu: &ImuBuffer, settled: &Prediction, end: Time) {
        let later = std::mem::take(self).interims.into_iter().filter(|interim| interim.end > end);
        later.for_each(|interim| self.take(imu, settled, interim));
    }

    pub fn follow(&mut self, imu: &ImuBuffer) {
        self.prediction.iter_mut().for_each(|prediction| prediction.follow(imu));
    }

    /// The time of the last frame that it rests on.
    pub fn seen_at(&self) -> Option<Time> {
        self.interims.last().filter(|last| last.source == Source::Frame).map(|last| last.end)
    }
}
