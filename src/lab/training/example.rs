//! What a model learns from.

use std::sync::Arc;

use crate::estimation::bias::inputs::{Inputs, inputs_of};
use crate::estimation::bias::range_image::RangeImage;
use crate::estimation::lidar::scene_shape::SceneShape;
use crate::estimation::math::{Pose, Time, Twist, se3};

/// A window that is shorter shows mostly noise.
const MIN_WINDOW_M: f64 = 2.0;

/// One sweep of a drive.
pub struct TrainingSweep {
    pub time: Time,
    pub pose: Pose,
    pub truth: Pose,
    pub restarts: u32,
    pub shape: SceneShape,
    pub image: Option<Arc<RangeImage>>,
}

/// The odometry's error over a window (eq. 4.3), and what it had seen.
pub struct Example<'a> {
    pub inputs: Inputs,
    pub error: Twist,
    pub distance_m: f64,
    pub sweeps: &'a [TrainingSweep],
}

pub fn examples(drive: &[TrainingSweep], window: usize, stride: usize) -> impl Iterator<Item = Example<'_>> {
    drive.windows(window + 1).step_by(stride).filter_map(move |samples| {
        let (first, last) = (&samples[0], &samples[window]);
        let motion = first.pose.inv_mul(&last.pose);
        let error = se3::between(&motion, &first.truth.inv_mul(&last.truth));
        let distance_m = motion.translation.vector.norm();
        let inputs = inputs_of(samples[1..].iter().map(|sample| &sample.shape));
        (first.restarts == last.restarts && distance_m > MIN_WINDOW_M).then_some(Example {
            inputs,
            error,
            distance_m,
            sweeps: &samples[1..],
        })
    })
}

impl Example<'_> {
    /// The error that each metre adds. A turn on the way also shifts the window's end, and that part is taken out.
    pub fn per_metre(&self) -> Twist {
        let motion = se3::between(&self.sweeps[0].pose, &self.sweeps[self.sweeps.len() - 1].pose);
        se3::inverse_right_jacobian(&motion) * self.error / self.distance_m
    }
}
