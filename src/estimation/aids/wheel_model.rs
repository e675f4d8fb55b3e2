//! What wheels measure: at their mount, the body moves along x at their speed, and neither sideways nor up.

use nalgebra::{SMatrix, SVector};

use super::states::{
    WHEEL_CLOCK, WHEEL_SCALE, WHEEL_SHIFT, WHEEL_SLIP, WHEEL_STATES, WHEEL_TURN, shift_sigma_m, sigma, sigmas,
};
use crate::estimation::math::{Mat3, Pose, Rotation, Twist, Vec3, se3};
use crate::estimation::measurement::Calibrated;
use crate::estimation::motion::joint::{AidCovariance, Joint, Observation, TWIST, rows_at};

/// How good a first guess is: a mount set by eye on a body that is sprung, a vehicle's bus, and a tyre's stated size.
const TURN_SIGMA_RAD: f64 = 0.05;
const CLOCK_SIGMA_S: f64 = 0.03;
const SCALE_SIGMA: f64 = 0.05;
/// A tyre that grips still turns faster than it travels, by about this share for each m/s² that it gives.
const SLIP_SIGMA: f64 = 0.004;
/// Over a metre, heat and load change the scale by this share, and the body's stance by this many radians.
const SCALE_WALK: f64 = 2e-5;
const TURN_WALK_RAD: f64 = 2e-5;

#[derive(Clone, Copy, Debug)]
pub struct WheelModel {
    pub body_from_wheel: Pose,
    /// To add to the stamps, and to multiply the readings by, besides what the config has done.
    pub offset_s: f64,
    pub scale: f64,
    slip: f64,
}

/// The means over a stretch of time.
#[derive(Clone, Copy)]
pub struct Rolled {
    pub reading: f64,
    /// Of the body, as the filter has it.
    pub velocity: Twist,
    /// The rate at which the speed changes.
    pub acceleration: f64,
}

impl WheelModel {
    pub fn at(body_from_wheel: Pose) -> Self {
        Self { body_from_wheel, offset_s: 0.0, scale: 1.0, slip: 0.0 }
    }

    pub fn prior(&self) -> SMatrix<f64, WHEEL_STATES, WHEEL_STATES> {
        let mut sigmas = SVector::<f64, WHEEL_STATES>::repeat(TURN_SIGMA_RAD);
        sigmas.fixed_rows_mut::<3>(WHEEL_SHIFT - WHEEL_TURN).fill(shift_sigma_m(&self.body_from_wheel));
        sigmas[WHEEL_CLOCK - WHEEL_TURN] = CLOCK_SIGMA_S;
        sigmas[WHEEL_SCALE - WHEEL_TURN] = SCALE_SIGMA;
        sigmas[WHEEL_SLIP - WHEEL_TURN] = SLIP_SIGMA;
        SMatrix::from_diagonal(&sigmas.component_mul(&sigmas))
    }

    pub fn wear(joint: &mut Joint, distance_m: f64) {
        joint.widen(WHEEL_SCALE, SCALE_WALK.powi(2) * distance_m);
        (0..3).for_each(|axis| joint.widen(WHEEL_TURN + axis, TURN_WALK_RAD.powi(2) * distance_m));
    }

    /// Of the mount, in its own frame.
    pub fn velocity(&self, of_body: &Twist) -> Twist {
        se3::adjoint(&self.body_from_wheel.inverse()) * of_body
    }

    /// Forward, left and up.
    pub fn observation(&self, Rolled { reading, velocity, acceleration }: &Rolled) -> Observation<3> {
        let predicted = se3::linear(&self.velocity(velocity));
        let back: Mat3 = se3::matrix_of(&self.body_from_wheel.rotation.inverse());
        let drive = acceleration * reading.abs();
        let by_twist = se3::adjoint(&self.body_from_wheel.inverse()).fixed_rows::<3>(0).into_owned();
        Observation {
            residual: Vec3::x() * (self.scale * reading - self.slip * drive) - predicted,
            jacobian: rows_at(TWIST, &by_twist)
                + rows_at(WHEEL_TURN, &(predicted.cross_matrix() * back))
                + rows_at(WHEEL_SHIFT, &(back * se3::angular(velocity).cross_matrix()))
                + rows_at(WHEEL_CLOCK, &(Vec3::x() * *acceleration))
                + rows_at(WHEEL_SLIP, &(Vec3::x() * drive))
                + rows_at(WHEEL_SCALE, &(Vec3::x() * -predicted.x)),
        }
    }

    pub fn correct(&mut self, joint: &Joint) {
        let turn = Rotation::from_scaled_axis(joint.error::<3>(WHEEL_TURN));
        self.body_from_wheel.rotation = Rotation::new_normalize(*(turn * self.body_from_wheel.rotation));
        self.body_from_wheel.translation.vector += joint.error::<3>(WHEEL_SHIFT);
        self.slip += joint.errors[WHEEL_SLIP];
        self.offset_s += joint.errors[WHEEL_CLOCK];
        self.scale *= joint.errors[WHEEL_SCALE].exp();
    }

    pub fn mount(&self, covariance: &AidCovariance) -> Calibrated {
        Calibrated {
            body_from_sensor: self.body_from_wheel,
            offset_s: self.offset_s,
            turn_sigmas: sigmas(covariance, WHEEL_TURN),
            shift_sigmas: sigmas(covariance, WHEEL_SHIFT),
            offset_sigma: sigma(covariance, WHEEL_CLOCK),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::motion::Mat12;
    use crate::estimation::motion::joint::{AidCross, JOINT};

    #[test]
    fn each_error_changes_the_residual_as_the_jacobian_says() {
        let model = WheelModel::at(Pose::new(Vec3::new(-1.2, 0.3, -0.9), Vec3::new(0.1, -0.2, 0.4)));
        let velocity = Twist::new(9.0, 3.0, 0.5, 0.1, -0.2, 0.6);
        let rolled = Rolled { reading: model.velocity(&velocity).x, velocity, acceleration: 0.0 };
        let Observation { residual, jacobian } = model.observation(&rolled);
        for index in 0..JOINT {
            let mut joint = Joint::new(&Mat12::zeros(), &AidCross::zeros(), &AidCovariance::zeros());
            joint.errors[index] = 1e-6;
            let mut corrected = model;
            corrected.correct(&joint);
            let after = corrected.observation(&Rolled { velocity: velocity + joint.error::<6>(TWIST), ..rolled });
            assert!(((residual - after.residual) / 1e-6 - jacobian.column(index)).norm() < 1e-4, "{index}");
        }
    }
}
