//! Applies a model to the poses of successive sweeps.

use std::collections::VecDeque;
use std::sync::Arc;

use super::range_image::{self, RangeImage};
use super::{GP_AXES, Learnt, Model, STACK, inputs_of};
use crate::math::pose_graph::{Edge, relax};
use crate::math::{Mat6, Pose, Twist, se3};
use crate::scan::geometry::SceneShape;
use crate::sensor::Sweep;

/// The CNN's stacks overlap by half.
const STRIDE: usize = STACK / 2;
/// The information of a corrected motion over a stack, against that of the odometry's over one sweep.
const CORRECTION_WEIGHT: f64 = 4.0;
/// No odometry is off by more than this many metres or radians for each metre. A model that says so is wrong.
const MAX_BIAS: (f64, f64) = (0.05, 0.005);

/// What a sweep gives the CNN. Live, the image is made off the real-time path.
#[derive(Clone)]
pub enum Sight {
    Sweep(Arc<Sweep>),
    Image(Arc<RangeImage>),
}

#[derive(Clone)]
struct Step {
    pose: Pose,
    shape: SceneShape,
    sight: Option<Sight>,
}

pub struct Corrector {
    model: Arc<Model>,
    recent: VecDeque<Step>,
    /// Sweeps since the last window.
    pending: usize,
}

/// Two overlapping stacks, and the pose before them.
pub struct Window {
    model: Arc<Model>,
    steps: Vec<Step>,
}

fn bounded(per_metre: Twist) -> Twist {
    let bounded = se3::twist(
        se3::linear(&per_metre).cap_magnitude(MAX_BIAS.0),
        se3::angular(&per_metre).cap_magnitude(MAX_BIAS.1),
    );
    bounded.map(|part| if part.is_finite() { part } else { 0.0 })
}

fn distance_m(from: &Pose, to: &Pose) -> f64 {
    (to.translation.vector - from.translation.vector).norm()
}

impl Corrector {
    pub fn new(model: Arc<Model>) -> Self {
        Self { model, recent: VecDeque::new(), pending: 0 }
    }

    /// Takes the odometry's pose, and returns the GP's correction of it as a motion in the odometry's frame.
    pub fn push(&mut self, pose: &Pose, shape: &SceneShape, sweep: &Arc<Sweep>) -> Pose {
        self.push_sight(pose, shape, self.model.is_cnn().then(|| Sight::Sweep(sweep.clone())))
    }

    /// The thesis's Algorithm 1.
    pub(super) fn push_sight(&mut self, pose: &Pose, shape: &SceneShape, sight: Option<Sight>) -> Pose {
        let step_m = self.recent.back().map_or(0.0, |last| distance_m(&last.pose, pose));
        self.recent.push_back(Step { pose: *pose, shape: *shape, sight });
        let kept = if self.model.is_cnn() { STACK + STRIDE + 1 } else { self.model.window };
        self.recent.drain(..self.recent.len().saturating_sub(kept));
        self.pending += 1;
        let Learnt::Gp(axes) = &self.model.learnt else { return Pose::identity() };
        let inputs = inputs_of(self.recent.iter().map(|step| &step.shape));
        let mut per_metre = Twist::zeros();
        axes.iter()
            .zip(GP_AXES)
            .for_each(|(regression, (axis, range))| per_metre[axis] = regression.predict(&inputs[range]));
        pose * se3::exp(&(bounded(per_metre) * step_m * self.model.familiarity.at(&inputs))) * pose.inverse()
    }

    /// The CNN's next piece of work, when it is due.
    pub fn window(&mut self) -> Option<Window> {
        (self.model.is_cnn() && self.pending >= STRIDE && self.recent.len() > STACK + STRIDE).then(|| {
            self.pending = 0;
            Window { model: self.model.clone(), steps: self.recent.iter().cloned().collect() }
        })
    }
}

impl Window {
    /// Relaxes the odometry's motions against the corrected ones of both stacks (Tang 2018, 4.3.2). Returns the
    /// correction of the stretch that both cover, as a motion in the odometry's frame.
    pub fn relax(self) -> Pose {
        let image = |sight: &Sight| match sight {
            Sight::Sweep(sweep) => Arc::new(range_image::of(sweep)),
            Sight::Image(image) => image.clone(),
        };
        let images: Vec<Arc<RangeImage>> =
            self.steps.iter().filter_map(|step| step.sight.as_ref().map(image)).collect();
        let odometry: Vec<Pose> = self.steps.iter().map(|step| step.pose).collect();
        let edge = |nodes: [usize; 2], error: &Twist, weight: f64| Edge {
            nodes,
            measured: se3::plus(&odometry[nodes[0]].inv_mul(&odometry[nodes[1]]), error),
            information: Mat6::identity() * weight,
        };
        let corrected = [0, STRIDE].map(|first| {
            let last = first + STACK;
            let stack = first + 1..=first + STACK;
            let trust = self.model.familiarity.at(&inputs_of(self.steps[stack.clone()].iter().map(|step| &step.shape)));
            let error = bounded(self.model.predict_stack(&images[stack]))
                * distance_m(&odometry[first], &odometry[last])
                * trust;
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

impl Model {
    /// The error for each metre.
    #[cfg_attr(not(feature = "cnn"), expect(unused_variables))]
    fn predict_stack(&self, images: &[Arc<RangeImage>]) -> Twist {
        match &self.learnt {
            #[cfg(feature = "cnn")]
            Learnt::Cnn(network) => network.predict(images).unwrap_or_default(),
            _ => Twist::zeros(),
        }
    }
}
