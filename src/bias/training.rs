//! Learns a model from drives whose truth is known.

use std::sync::Arc;

use super::corrector::Sight;
use super::familiarity::Familiarity;
use super::gaussian_process::{INDUCING, Kernel, Regression};
use super::range_image::{self, RangeImage};
use super::{Corrector, FORMAT, GP_AXES, Inputs, Learnt, Model, Setup, VERSION, inputs_of};
use crate::math::{Pose, Poses, Time, Twist, se3};
use crate::scan::geometry::SceneShape;
use crate::sensor::Sweep;

/// A window that is shorter shows mostly noise.
const MIN_WINDOW_M: f64 = 2.0;
const MIN_WINDOWS: usize = 20;

/// One sweep of a drive.
pub struct Sample {
    pub time: Time,
    pub pose: Pose,
    pub truth: Pose,
    pub restarts: u32,
    pub shape: SceneShape,
    pub image: Option<Arc<RangeImage>>,
}

pub fn image_of(sweep: &Sweep) -> Arc<RangeImage> {
    Arc::new(range_image::of(sweep))
}

#[derive(Clone)]
pub enum Recipe {
    /// With κ.
    Gp(usize),
    /// With the layers in each dense block, the growth rate, and the most epochs.
    #[cfg(feature = "cnn")]
    Cnn(Vec<usize>, usize, usize),
}

/// The odometry's error over a window (eq. 4.3), and what it had seen.
pub(super) struct Example<'a> {
    pub inputs: Inputs,
    pub error: Twist,
    pub distance_m: f64,
    pub sweeps: &'a [Sample],
}

fn examples(drive: &[Sample], window: usize, stride: usize) -> impl Iterator<Item = Example<'_>> {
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
    fn per_metre(&self) -> Twist {
        let motion = se3::between(&self.sweeps[0].pose, &self.sweeps[self.sweeps.len() - 1].pose);
        se3::inverse_right_jacobian(&motion) * self.error / self.distance_m
    }
}

pub fn train(drives: &[&[Sample]], recipe: &Recipe, lidar: &str, setup: &Setup) -> Result<Model, String> {
    // The GP takes its errors to be independent, so its windows do not overlap.
    let (window, stride) = match recipe {
        Recipe::Gp(window) => (*window, *window),
        #[cfg(feature = "cnn")]
        Recipe::Cnn(..) => (super::STACK, super::STACK / 2),
    };
    let all: Vec<Example> = drives.iter().flat_map(|drive| examples(drive, window, stride)).collect();
    if all.len() < MIN_WINDOWS {
        return Err(format!(
            "there are {} windows with motion and truth, and training needs {MIN_WINDOWS}. Give longer drives",
            all.len()
        ));
    }
    let learnt = match recipe {
        Recipe::Gp(_) => Learnt::Gp(Box::new(GP_AXES.map(|(axis, range)| {
            let data: Vec<(&[f64], f64)> =
                all.iter().map(|example| (&example.inputs[range.clone()], example.per_metre()[axis])).collect();
            Regression::new(Kernel::fit(&data), &data, INDUCING)
        }))),
        #[cfg(feature = "cnn")]
        Recipe::Cnn(blocks, growth, epochs) => Learnt::Cnn(Box::new(
            super::cnn::learning::train(&all, blocks, *growth, *epochs)
                .map_err(|cause| format!("training failed: {cause}"))?,
        )),
    };
    let familiarity = Familiarity::of(&all.iter().map(|example| example.inputs).collect::<Vec<_>>());
    Ok(Model {
        format: FORMAT.into(),
        version: VERSION,
        lidar: lidar.into(),
        setup: setup.clone(),
        window,
        familiarity,
        learnt,
    })
}

/// A drive's poses with the model applied as it would be live, or with none as they are.
pub fn corrected(drive: &[Sample], model: Option<&Arc<Model>>) -> Poses {
    let mut corrector = model.cloned().map(Corrector::new);
    let mut correction = Pose::identity();
    let mut poses = Poses::default();
    for sample in drive {
        if let Some(corrector) = &mut corrector {
            correction *= corrector.push_sight(&sample.pose, &sample.shape, sample.image.clone().map(Sight::Image));
            correction *= corrector.window().map_or_else(Pose::identity, |window| window.relax());
            correction.rotation.renormalize_fast();
        }
        poses.push(sample.time, correction * sample.pose);
    }
    poses
}
