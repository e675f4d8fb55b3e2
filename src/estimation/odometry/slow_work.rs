//! The work of the slower stages, each of which finds a correction of the odometry (Zhang 2017, 3.5; Tang 2018, 4.2).

use std::sync::Arc;

use crate::estimation::bias::corrector::Relaxation;
use crate::estimation::math::Pose;
use crate::estimation::vision::bundle;
use crate::estimation::vision::keyframe::Keyframe;

pub enum SlowWork {
    Adjust { keyframes: Vec<Arc<Keyframe>>, ray_noise: f64 },
    Correct(Box<Relaxation>),
}

impl SlowWork {
    pub fn run(self) -> Pose {
        match self {
            Self::Adjust { keyframes, ray_noise } => bundle::adjust(&keyframes, ray_noise),
            Self::Correct(relaxation) => relaxation.solve(),
        }
    }
}
