//! The contract between a sensor stage and a motion model.
//!
//! A stage boils its residuals down to normal equations on the pose at a few instants. A motion model weighs those
//! against its prediction. Neither knows more of the other, so any stage works with any model, and evidence that
//! comes late can still be used.

use nalgebra::{SMatrix, SVector};

use super::se3::{self, Pose, Twist};
use super::time::Time;
use super::types::Mat6;

/// A quadratic cost on the body's pose at one instant: `½ ξᵀ information ξ + gradientᵀ ξ` for the pose
/// `world_from_body · exp(ξ)`.
#[derive(Clone, Debug)]
pub struct PoseEvidence {
    pub time: Time,
    pub world_from_body: Pose,
    pub information: Mat6,
    pub gradient: Twist,
}

/// A quadratic cost on a motion model's parameters.
pub struct NormalEquations<const N: usize> {
    pub information: SMatrix<f64, N, N>,
    pub gradient: SVector<f64, N>,
}

impl PoseEvidence {
    /// The same about the twist `map · ξ`, times `weight`.
    pub fn remapped(&self, map: &Mat6, weight: f64) -> Self {
        let weighted = map.transpose() * weight;
        Self { information: weighted * self.information * map, gradient: weighted * self.gradient, ..*self }
    }

    /// The same if the pose itself were uncertain by `covariance`.
    pub fn blurred(&self, covariance: &Mat6) -> Self {
        let share = (Mat6::identity() + self.information * covariance).try_inverse().unwrap_or_default();
        Self { information: share * self.information, gradient: share * self.gradient, ..*self }
    }

    /// The normal equations on a model's parameters, given the model's pose at this instant and its Jacobian.
    pub fn on_parameters<const N: usize>(
        &self,
        world_from_body: &Pose,
        jacobian: &SMatrix<f64, 6, N>,
    ) -> NormalEquations<N> {
        let gradient = self.gradient + self.information * se3::between(&self.world_from_body, world_from_body);
        let transposed = jacobian.transpose();
        NormalEquations { information: transposed * (self.information * jacobian), gradient: transposed * gradient }
    }
}

/// A predicted path through one sweep, which evidence can bend.
pub trait Trajectory {
    fn pose_at(&self, time: Time) -> Pose;

    /// One Gauss-Newton step on the prediction plus `evidence`, which replaces that of the last call.
    fn fit(&mut self, evidence: &[PoseEvidence]);
}

/// A trajectory that an earlier stage's evidence keeps holding while a later stage bends it.
pub struct Guided<'a> {
    pub trajectory: &'a mut dyn Trajectory,
    pub earlier: &'a [PoseEvidence],
}

impl Trajectory for Guided<'_> {
    fn pose_at(&self, time: Time) -> Pose {
        self.trajectory.pose_at(time)
    }

    fn fit(&mut self, evidence: &[PoseEvidence]) {
        self.trajectory.fit(&[self.earlier, evidence].concat());
    }
}

/// A body that stands still, whatever the evidence.
impl Trajectory for Pose {
    fn pose_at(&self, _: Time) -> Pose {
        *self
    }

    fn fit(&mut self, _: &[PoseEvidence]) {}
}
