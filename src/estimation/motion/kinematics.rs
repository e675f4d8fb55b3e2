//! The body's motion at one instant: what the motion models hand to each other and to the publisher.

use nalgebra::SMatrix;

use super::roughness::Roughness;
use crate::estimation::math::{Mat6, Pose, Time, Twist, se3};

pub type Mat12 = SMatrix<f64, 12, 12>;

/// For this long a motion goes on as it was. Then its acceleration ends, and its rates decay.
const HORIZON_S: f64 = 0.15;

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
    pub roughness: Roughness,
    /// With an IMU, the density of what `acceleration` does not foresee of the next moments.
    pub unforeseen: Option<Twist>,
}

impl Kinematics {
    pub fn pose_at(&self, time: Time) -> Pose {
        let (pose, _) = self.motion_at(time);
        pose
    }

    /// The pose and velocity at another time. The pose comes to rest, so it stays near what was last known.
    pub fn motion_at(&self, time: Time) -> (Pose, Twist) {
        let seconds = time.since(self.time);
        let steady_s = seconds.clamp(-HORIZON_S, HORIZON_S);
        let mut step = (self.velocity + self.acceleration * (steady_s / 2.0)) * steady_s;
        let mut velocity = self.velocity + self.acceleration * steady_s;
        if seconds > HORIZON_S {
            let persistence_s = self.roughness.persistence_s();
            let left = persistence_s.map(|persistence_s| ((HORIZON_S - seconds) / persistence_s).exp());
            step += velocity.component_mul(&persistence_s).component_mul(&(Twist::repeat(1.0) - left));
            velocity.component_mul_assign(&left);
        }
        (se3::plus(&self.world_from_body, &step), velocity)
    }

    /// All of it at a later time, when nothing has been measured meanwhile.
    pub fn coasted(&self, time: Time) -> Self {
        let (world_from_body, velocity) = self.motion_at(time);
        let covariance = self.covariance_at(time);
        Self {
            time,
            world_from_body,
            velocity,
            acceleration: Twist::zeros(),
            covariance,
            roughness: self.roughness,
            unforeseen: None,
        }
    }

    fn covariance_at(&self, time: Time) -> Mat12 {
        let dt = time.since(self.time).abs();
        let mut transition = Mat12::identity();
        transition.fixed_view_mut::<6, 6>(0, 6).fill_diagonal(dt);
        let wander = |dt: f64, density: Twist| {
            let unit = nalgebra::Matrix2::new(dt.powi(3) / 3.0, dt * dt / 2.0, dt * dt / 2.0, dt);
            unit.kronecker(&Mat6::from_diagonal(&density))
        };
        let added = match self.unforeseen {
            Some(density) => wander(dt, density) + wander((dt - HORIZON_S / 2.0).max(0.0), self.roughness.wander()),
            None => wander(dt, self.roughness.wander()),
        };
        transition * self.covariance * transition.transpose() + added
    }

    pub fn pose_covariance(&self) -> Mat6 {
        self.covariance.fixed_view::<6, 6>(0, 0).into()
    }

    pub fn pose_covariance_at(&self, time: Time) -> Mat6 {
        self.covariance_at(time).fixed_view::<6, 6>(0, 0).into()
    }

    pub fn velocity_covariance(&self) -> Mat6 {
        self.covariance.fixed_view::<6, 6>(6, 6).into()
    }

    pub fn is_finite(&self) -> bool {
        se3::is_finite(&self.world_from_body)
            && self.velocity.iter().chain(&self.acceleration).chain(&self.covariance).all(|value| value.is_finite())
    }
}
