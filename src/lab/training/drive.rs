//! The uncorrected odometry of one recording.

use std::path::PathBuf;
use std::sync::Arc;

use super::example::TrainingSweep;
use super::folds::Stretch;
use crate::error::Result;
use crate::estimation::bias::model::{BiasSetup, lidar_of};
use crate::estimation::bias::range_image;
use crate::estimation::math::Poses;
use crate::estimation::odometry::Refined;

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

    /// In so many parts of equal length.
    pub fn stretches(&self, parts: usize) -> impl Iterator<Item = Stretch<'_>> {
        self.sweeps.chunks(self.sweeps.len().div_ceil(parts).max(1)).zip(1..).map(move |(sweeps, part)| {
            let path = self.path.display();
            Stretch { name: if parts == 1 { path.to_string() } else { format!("{path}, part {part}") }, sweeps }
        })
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
