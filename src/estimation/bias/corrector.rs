//! Applies a model to the poses of successive sweeps.

use std::collections::VecDeque;
use std::sync::Arc;

use super::inputs::{GP_AXES, inputs_of};
use super::model::{BiasModel, Learnt};
use super::range_image::{self, RangeImage, STACK};
use crate::estimation::lidar::scene_shape::SceneShape;
use crate::estimation::math::pose_graph::{Edge, relax};
use crate::estimation::math::{Mat6, Pose, Twist, TwistSize, se3};
use crate::estimation::measurement::Sweep;

/// The CNN's stacks overlap by half.
const STRIDE: usize = STACK / 2;
/// The information of a corrected motion over a stack, against that of the odometry's over one sweep.
const CORRECTION_WEIGHT: f64 = 4.0;
/// No odometry is off by more than this many metres or radians for each metre. A model that says so is wrong.
const MAX_BIAS: TwistSize = TwistSize { linear: 0.05, angular: 0.005 };

/// What a sweep gives the CNN. Live, the image is made off the real-time path.
#[derive(Clone)]
pub enum RangeSource {
    Sweep(Arc<Sweep>),
    Image(Arc<RangeImage>),
}

#[derive(Clone)]
struct CorrectedSweep {
    pose: Pose,
    shape: SceneShape,
    ranges: Option<RangeSource>,
}

pub struct Corrector {
    model: Arc<BiasModel>,
    recent: VecDeque<CorrectedSweep>,
    /// Sweeps since the last relaxation.
    pending: usize,
}

/// Two overlapping stacks, and the pose before them.
pub struct Relaxation {
    model: Arc<BiasModel>,
    steps: Vec<CorrectedSweep>,
}

fn bounded(per_metre: Twist) -> Twist {
    let bounded = se3::twist(
        se3::linear(&per_metre).cap_magnitude(MAX_BIAS.linear),
        se3::angular(&per_metre).cap_magnitude(MAX_BIAS.angular),
    );
    bounded.map(|part| if part.is_finite() { part } else { 0.0 })
}

fn distance_m(from: &Pose, to: &Pose) -> f64 {
    (to.translation.vector - from.translation.vector).norm()
}

impl Corrector {
    pub fn new(model: Arc<BiasModel>) -> Self {
        Self { model, recent: VecDeque::new(), pending: 0 }
    }

    /// Takes the odometry's pose, and returns the GP's correction of it as a motion in the odometry's frame.
    pub fn push(&mut self, pose: &Pose, shape: &SceneShape, sweep: &Arc<Sweep>) -> Pose {
        self.push_ranges(pose, shape, self.model.is_cnn().then(|| RangeSource::Sweep(sweep.clone())))
    }

    /// The thesis's Algorithm 1.
    pub fn push_ranges(&mut self, pose: &Pose, shape: &SceneShape, ranges: Option<RangeSource>) -> Pose {
        let step_m = self.recent.back().map_or(0.0, |last| distance_m(&last.pose, pose));
        self.recent.push_back(CorrectedSweep { pose: *pose, shape: *shape, ranges });
        let kept = if self.model.is_cnn() { STACK + STRIDE + 1 } else { self.model.window };
        self.recent.drain(..self.recent.len().saturating_sub(kept));
        self.pending += 1;
        let Learnt::Gp(axes) = &self.model.learnt else { return Pose::identity() };
        let inputs = inputs_of(self.recent.iter().map(|step| &step.shape));
        let mut per_metre = Twist::zeros();
        for (regression, axis) in axes.iter().zip(GP_AXES) {
            per_metre[axis.component] = regression.predict(&inputs[axis.inputs]).shrunk();
        }
        pose * se3::exp(&(bounded(per_metre) * step_m * self.model.share_at(&inputs))) * pose.inverse()
    }

    /// The CNN's next piece of work, when it is due.
    pub fn relaxation(&mut self) -> Option<Relaxation> {
        (self.model.is_cnn() && self.pending >= STRIDE && self.recent.len() > STACK + STRIDE).then(|| {
            self.pending = 0;
            Relaxation { model: self.model.clone(), steps: self.recent.iter().cloned().collect() }
        })
    }
}

impl Relaxation {
    /// Relaxes the odometry's motions against the corrected ones of both stacks (Tang 2018, 4.3.2). Returns the
    /// correction of the stretch that both cover, as a motion in the odometry's frame.
    pub fn solve(self) -> Pose {
        let image = |ranges: &RangeSource| match ranges {
            RangeSource::Sweep(sweep) => Arc::new(range_image::of(sweep)),
            RangeSource::Image(image) => image.clone(),
        };
        let images: Vec<Arc<RangeImage>> =
            self.steps.iter().filter_map(|step| step.ranges.as_ref().map(image)).collect();
        let odometry: Vec<Pose> = self.steps.iter().map(|step| step.pose).collect();
        let edge = |nodes: [usize; 2], error: &Twist, weight: f64| Edge {
            nodes,
            measured: se3::plus(&odometry[nodes[0]].inv_mul(&odometry[nodes[1]]), error),
            information: Mat6::identity() * weight,
        };
        let corrected = [0, STRIDE].map(|first| {
            let last = first + STACK;
            let stack = first + 1..=first + STACK;
            let share = self.model.share_at(&inputs_of(self.steps[stack.clone()].iter().map(|step| &step.shape)));
            let error = bounded(self.model.predict_stack(&images[stack]))
                * distance_m(&odometry[first], &odometry[last])
                * share;
            edge([first, last], &error, CORRECTION_WEIGHT)
        });
        // Stacks that the window lacks overlap its ends too, so a step there weighs half of one in the middle.
        let step =
            |at: usize| edge([at, at + 1], &Twist::zeros(), if (STRIDE..STACK).contains(&at) { 2.0 } else { 1.0 });
        let mut poses = odometry.clone();
        let edges = (0..STACK + STRIDE).map(step).chain(corrected).collect::<Vec<_>>();
        relax(&mut poses, &edges, &[]);
        odometry[STRIDE] * poses[STRIDE].inv_mul(&poses[STACK]) * odometry[STACK].inverse()
    }
}
