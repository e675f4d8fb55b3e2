//! A Kalman filter on one sensor's mount and clock. What observes them is up to the sensor.

use nalgebra::{SMatrix, SVector};

use crate::estimation::math::evidence::NormalEquations;
use crate::estimation::math::{Mat6, Pose, Rotation, Twist, TwistSize, se3};
use crate::estimation::measurement::{Calibrated, MOUNT_PRIOR};

/// The state: the mount's shift and its turn about the body's axes, then the clock.
pub const STATES: usize = 7;
const CLOCK: usize = 6;

pub type Covariance = SMatrix<f64, STATES, STATES>;
pub type Jacobian = SMatrix<f64, 6, STATES>;

#[derive(Clone, Debug)]
pub struct MountFilter {
    pub body_from_sensor: Pose,
    /// To add to the sensor's stamps.
    pub offset_s: f64,
    pub covariance: Covariance,
}

/// Of a rig file.
pub fn prior_covariance() -> Covariance {
    let sigmas = TwistSize { linear: MOUNT_PRIOR.shift_m, angular: MOUNT_PRIOR.turn_rad }.diagonal().diagonal();
    Covariance::from_diagonal(&sigmas.push(MOUNT_PRIOR.offset_s).map(|sigma| sigma * sigma))
}

impl MountFilter {
    pub fn new(body_from_sensor: Pose) -> Self {
        Self { body_from_sensor, offset_s: 0.0, covariance: prior_covariance() }
    }

    pub fn found(&self) -> Calibrated {
        let sigmas = self.covariance.diagonal().map(f64::sqrt);
        Calibrated {
            body_from_sensor: self.body_from_sensor,
            offset_s: self.offset_s,
            shift_sigmas: sigmas.fixed_rows::<3>(0).into(),
            turn_sigmas: sigmas.fixed_rows::<3>(3).into(),
            offset_sigma: sigmas[CLOCK],
        }
    }

    /// Of a twist that changes by `by_mount` with a twist of the sensor in the body frame, and by `by_clock` with time.
    pub fn jacobian(&self, by_mount: &Mat6, by_clock: &Twist) -> Jacobian {
        let about_sensor = se3::adjoint(&Pose::from(self.body_from_sensor.translation.vector));
        let mut jacobian = Jacobian::zeros();
        jacobian.fixed_columns_mut::<6>(0).copy_from(&(by_mount * about_sensor));
        jacobian.set_column(CLOCK, by_clock);
        jacobian
    }

    pub fn update(&mut self, equations: &NormalEquations<STATES>) {
        let Some(share) = (Covariance::identity() + self.covariance * equations.information).try_inverse() else {
            return;
        };
        let covariance = share * self.covariance;
        self.covariance = (covariance + covariance.transpose()) / 2.0;
        let error: SVector<f64, STATES> = self.covariance * -equations.gradient;
        let mount = &mut self.body_from_sensor;
        mount.translation.vector += error.fixed_rows::<3>(0);
        mount.rotation = Rotation::from_scaled_axis(error.fixed_rows::<3>(3).into_owned()) * mount.rotation;
        self.offset_s += error[CLOCK];
    }
}
