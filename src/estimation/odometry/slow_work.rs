//! The work of the slower stages, each of which finds a correction of the odometry (Zhang 2017, 3.5 and 4.5; Tang
//! 2018, 4.3.2).

use std::sync::Arc;

use super::lidar_stage::{MappedStack, MappingJob};
use crate::estimation::bias::corrector::Relaxation;
use crate::estimation::math::Pose;
use crate::estimation::vision::bundle;
use crate::estimation::vision::keyframe::Keyframe;

pub enum SlowWork {
    Adjust { keyframes: Vec<Arc<Keyframe>>, ray_noise: f64 },
    Correct(Box<Relaxation>),
    Map(Box<MappingJob>),
}

pub enum SlowResult {
    /// A motion in the odometry's frame.
    Shift(Pose),
    Mapped(Box<MappedStack>),
}

impl SlowWork {
    pub fn run(self) -> SlowResult {
        match self {
            Self::Adjust { keyframes, ray_noise } => SlowResult::Shift(bundle::adjust(&keyframes, ray_noise)),
            Self::Correct(relaxation) => SlowResult::Shift(relaxation.solve()),
            Self::Map(job) => SlowResult::Mapped(Box::new(job.run())),
        }
    }
}
