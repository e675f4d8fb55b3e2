//! The uncorrected odometry of one recording, and what a model would make of it.

use std::path::PathBuf;
use std::sync::Arc;

use super::example::TrainingSweep;
use crate::error::Result;
use crate::estimation::bias::corrector::{Corrector, RangeSource, Relaxation};
use crate::estimation::bias::model::{BiasModel, BiasSetup, lidar_of};
use crate::estimation::bias::range_image;
use crate::estimation::math::{Pose, Poses};
use crate::estimation::odometry::Refined;
use crate::lab::metrics::score;
use crate::runtime::sinks::sink::Sink;

pub struct Drive {
    pub path: PathBuf,
    pub setup: BiasSetup,
    /// As a model names it. Empty until the first sweep.
    pub lidar: String,
    pub sweeps: Vec<TrainingSweep>,
    truth: Poses,
    /// The CNN needs them, and they are large.
    keeps_images: bool,
}

impl Drive {
    pub fn new(path: PathBuf, truth: Poses, setup: BiasSetup, keeps_images: bool) -> Self {
        Self { path, setup, lidar: String::new(), sweeps: Vec::new(), truth, keeps_images }
    }

    /// In percent. `None` if the drive is too short to have one.
    pub fn drift(&self, model: Option<&Arc<BiasModel>>) -> Option<f64> {
        score(&corrected(&self.sweeps, model), &self.truth).ok()?.drift_percent
    }
}

impl Sink for Drive {
    fn refined(&mut self, refined: &Refined) -> Result<()> {
        let &Refined { time, world_from_body: pose, restarts, .. } = refined;
        if let Some((view, truth)) = refined.view.as_ref().zip(self.truth.at(time))
            && let Some(shape) = view.shape
        {
            let image = self.keeps_images.then(|| Arc::new(range_image::of(&view.sweep)));
            self.sweeps.push(TrainingSweep { time, pose, truth, restarts, shape, image });
            if self.lidar.is_empty() {
                self.lidar = lidar_of(&view.sweep);
            }
        }
        Ok(())
    }
}

/// A drive's poses with the model applied as it would be live, or with none as they are.
pub fn corrected(drive: &[TrainingSweep], model: Option<&Arc<BiasModel>>) -> Poses {
    let mut corrector = model.cloned().map(Corrector::new);
    let mut correction = Pose::identity();
    let mut poses = Poses::default();
    for sample in drive {
        if let Some(corrector) = &mut corrector {
            correction *=
                corrector.push_ranges(&sample.pose, &sample.shape, sample.image.clone().map(RangeSource::Image));
            correction *= corrector.relaxation().map_or_else(Pose::identity, Relaxation::solve);
            correction.rotation.renormalize_fast();
        }
        poses.push(sample.time, correction * sample.pose);
    }
    poses
}
