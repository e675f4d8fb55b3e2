//! The motion at one knot, and its local state: the twist from another knot, with two derivatives.

use nalgebra::{SMatrix, SVector};

use super::prior::Prior;
use crate::estimation::math::{Mat3, Pose, Time, Twist, se3};
use crate::estimation::motion::kinematics::Kinematics;

/// A knot's pose, velocity and acceleration.
pub const KNOT: usize = 18;
pub type KnotVector = SVector<f64, KNOT>;
pub type KnotMatrix = SMatrix<f64, KNOT, KNOT>;

#[derive(Clone, Copy, Debug, Default)]
pub struct Knot {
    pub time: Time,
    pub world_from_body: Pose,
    /// In the body frame.
    pub velocity: Twist,
    pub acceleration: Twist,
}

pub(super) fn stack(blocks: [Twist; 3]) -> KnotVector {
    KnotVector::from_fn(|row, _| blocks[row / 6][row % 6])
}

pub(super) fn block(vector: &KnotVector, index: usize) -> Twist {
    vector.fixed_rows::<6>(6 * index).into()
}

/// `(scalars ⊗ I) · blocks`: the same linear process on each of the six axes.
pub(super) fn per_axis<const C: usize>(scalars: &Mat3, blocks: &SMatrix<f64, KNOT, C>) -> SMatrix<f64, KNOT, C> {
    SMatrix::from_fn(|row, column| (0..3).map(|k| scalars[(row / 6, k)] * blocks[(6 * k + row % 6, column)]).sum())
}

impl Knot {
    /// With no covariance.
    pub fn kinematics(self) -> Kinematics {
        let Self { time, world_from_body, velocity, acceleration } = self;
        Kinematics { time, world_from_body, velocity, acceleration, ..Kinematics::default() }
    }

    pub(super) fn plus(&self, step: &KnotVector) -> Self {
        Self {
            time: self.time,
            world_from_body: se3::plus(&self.world_from_body, &block(step, 0)),
            velocity: self.velocity + block(step, 1),
            acceleration: self.acceleration + block(step, 2),
        }
    }

    /// The step from `origin` to this knot.
    pub(super) fn minus(&self, origin: &Self) -> KnotVector {
        let pose = se3::between(&origin.world_from_body, &self.world_from_body);
        stack([pose, self.velocity - origin.velocity, self.acceleration - origin.acceleration])
    }

    /// This knot's own local state: no twist yet, and its derivatives.
    pub(super) fn local(&self) -> KnotVector {
        stack([Twist::zeros(), self.velocity, self.acceleration])
    }

    /// The knot at `time` whose local state about this one is `local`.
    pub(super) fn at_local(&self, time: Time, local: &KnotVector) -> Self {
        let jacobian = se3::right_jacobian(&block(local, 0));
        let velocity = jacobian * block(local, 1);
        let acceleration = jacobian * (block(local, 2) - se3::ad(&block(local, 1)) * velocity / 2.0);
        Self { time, world_from_body: se3::plus(&self.world_from_body, &block(local, 0)), velocity, acceleration }
    }

    /// Where the prior's mean leads.
    pub(super) fn extrapolated(&self, prior: Prior, time: Time) -> Self {
        self.at_local(time, &per_axis(&prior.transition(time.since(self.time)), &self.local())).of_order(prior)
    }

    pub(super) fn of_order(self, prior: Prior) -> Self {
        Self { acceleration: if prior == Prior::Wnoa { Twist::zeros() } else { self.acceleration }, ..self }
    }
}
