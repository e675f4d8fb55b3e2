//! What every output implements, live and in a replay.

use crate::error::Result;
use crate::estimation::calibration::report::Calibration;
use crate::estimation::math::Time;
use crate::estimation::measurement::Reading;
use crate::estimation::odometry::{PoseMessage, Refined};

/// Live, a sink is called on a real-time thread and must not wait. One that may sits behind a queue.
pub trait Sink {
    /// Each reading, before the estimator takes it.
    fn measured(&mut self, _: &Reading) {}

    /// The settled pose of each sweep or frame, some time after it.
    fn refined(&mut self, _: &Refined) -> Result<()> {
        Ok(())
    }

    /// In a replay, what is known of the sensors after each refined pose.
    fn calibrated(&mut self, _: Time, _: &Calibration) {}

    /// The pose for control, on every tick.
    fn published(&mut self, _: &PoseMessage) -> Result<()> {
        Ok(())
    }
}

pub type Sinks = Vec<Box<dyn Sink + Send>>;

impl Sink for Sinks {
    fn measured(&mut self, reading: &Reading) {
        self.iter_mut().for_each(|sink| sink.measured(reading));
    }

    fn refined(&mut self, refined: &Refined) -> Result<()> {
        self.iter_mut().try_for_each(|sink| sink.refined(refined))
    }

    fn published(&mut self, pose: &PoseMessage) -> Result<()> {
        self.iter_mut().try_for_each(|sink| sink.published(pose))
    }
}
