//! The body's motion at one instant: what the motion models hand to each other and to the publisher.

use nalgebra::SMatrix;

use crate::estimation::math::{Mat6, Pose, Time, Twist, TwistSize, se3};

pub type Mat12 = SMatrix<f64, 12, 12>;

/// An acceleration is believed to last this long, and a velocity this long. Then the pose stands still, since a
/// guess that runs on for ever is no better and leaves every bound.
const ACCELERATION_HORIZON_S: f64 = 0.15;
const VELOCITY_HORIZON_S: f64 = 2.0;
/// What is not known of the acceleration meanwhile, as a density in m²/s³ and rad²/s³.
const WANDER: TwistSize = TwistSize { linear: 1.0, angular: 0.1 };

#[derive(Clone, Debug, Default)]
pub struct Kinematics {
    pub time: Time,
    pub world_from_body: Pose,
    /// In the body frame.
    pub velocity: Twist,
    /// The rate of change of `velocity`.
    pub acceleration: Twist,
    /// Of the pose's perturbation, then the velocity.
    pub covariance: Mat12,
}

impl Kinematics {
    pub fn pose_at(&self, time: Time) -> Pose {
        let (pose, _) = self.motion_at(time);
        pose
    }

    /// The pose and velocity at a nearby time.
    pub fn motion_at(&self, time: Time) -> (Pose, Twist) {
        let seconds = time.since(self.time).clamp(-VELOCITY_HORIZON_S, VELOCITY_HORIZON_S);
        let accelerating_s = seconds.clamp(-ACCELERATION_HORIZON_S, ACCELERATION_HORIZON_S);
        let step = self.velocity * seconds + self.acceleration * (accelerating_s * (seconds - accelerating_s / 2.0));
        (se3::plus(&self.world_from_body, &step), self.velocity + self.acceleration * accelerating_s)
    }

    pub fn pose_covariance(&self) -> Mat6 {
        self.covariance.fixed_view::<6, 6>(0, 0).into()
    }

    pub fn pose_covariance_at(&self, time: Time) -> Mat6 {
        let seconds = time.since(self.time);
        let block = |row: usize, column: usize| self.covariance.fixed_view::<6, 6>(row, column);
        let wander = WANDER.diagonal() * (seconds.abs().powi(3) / 3.0);
        block(0, 0) + (block(0, 6) + block(6, 0)) * seconds + block(6, 6) * seconds * seconds + wander
    }

    pub fn is_finite(&self) -> bool {
        se3::is_finite(&self.world_from_body)
            && self.velocity.iter().chain(&self.acceleration).chain(&self.covariance).all(|value| value.is_finite())
    }
}
