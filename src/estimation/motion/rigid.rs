//! A trajectory that may only be moved as a whole.

use crate::estimation::math::{Mat6, Pose, PoseEvidence, Time, Trajectory, Twist, se3};

pub struct Rigid<'a> {
    shape: &'a dyn Trajectory,
    /// The pose about which it turns, as `shape` has it and as it is now.
    pivot: Pose,
    pub moved_pivot: Pose,
    /// The prior on the moved pivot: its mean and its information.
    guess: Pose,
    prior: Mat6,
}

impl<'a> Rigid<'a> {
    pub fn new(shape: &'a dyn Trajectory, pivot_time: Time, prior: Mat6) -> Self {
        let pivot = shape.pose_at(pivot_time);
        Self { shape, pivot, moved_pivot: pivot, guess: pivot, prior }
    }

    /// What the whole has been moved by, in the world.
    pub fn shift(&self) -> Pose {
        self.moved_pivot * self.pivot.inverse()
    }

    /// Starts from `shift · shape` and not from `shape`.
    pub fn shifted(mut self, shift: &Pose) -> Self {
        self.moved_pivot = shift * self.pivot;
        self.guess = self.moved_pivot;
        self
    }

    /// `evidence` as one piece about the pivot, whose time is `time`.
    pub fn summed(&self, evidence: &[PoseEvidence], time: Time) -> PoseEvidence {
        let (information, gradient) = self.add_up(evidence, Mat6::zeros(), Twist::zeros());
        PoseEvidence { time, world_from_body: self.moved_pivot, information, gradient }
    }

    fn add_up(&self, evidence: &[PoseEvidence], mut information: Mat6, mut gradient: Twist) -> (Mat6, Twist) {
        for evidence in evidence {
            let pose = self.pose_at(evidence.time);
            let equations = evidence.on_parameters(&pose, &self.jacobian(&pose));
            information += equations.information;
            gradient += equations.gradient;
        }
        (information, gradient)
    }

    fn jacobian(&self, world_from_body: &Pose) -> Mat6 {
        se3::adjoint(&world_from_body.inv_mul(&self.moved_pivot))
    }
}

impl Trajectory for Rigid<'_> {
    fn pose_at(&self, time: Time) -> Pose {
        self.moved_pivot * self.pivot.inv_mul(&self.shape.pose_at(time))
    }

    fn fit(&mut self, evidence: &[PoseEvidence]) {
        let (information, gradient) =
            self.add_up(evidence, self.prior, self.prior * se3::between(&self.guess, &self.moved_pivot));
        if let Some(factor) = information.cholesky() {
            self.moved_pivot = se3::plus(&self.moved_pivot, &-factor.solve(&gradient));
        }
    }
}
