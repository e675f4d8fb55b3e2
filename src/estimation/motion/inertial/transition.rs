//! How the filter's errors grow over one short step.

use nalgebra::SMatrix;

use super::calibration::ImuCalibration;
use super::states::{
    ACCEL_BIAS, ACCEL_SCALE, ATTITUDE, CLOCK, GRAVITY_VECTOR, GYRO_BIAS, GYRO_SCALE, GYRO_SKEW, MOUNT_SHIFT,
    MOUNT_TURN, MOVING, POSITION, STATES, VELOCITY,
};
use crate::estimation::math::{Mat3, Vec3, se3};
use crate::estimation::measurement::ImuSample;

/// The rows of the moving states. The other states stay as they are.
pub type Transition = SMatrix<f64, MOVING, STATES>;

/// One step of the nominal motion.
pub struct Step {
    /// The body's mean attitude.
    pub rotation: Mat3,
    /// The mean specific force, in the map's axes.
    pub force: Vec3,
    /// The motion that shows the calibration, at both ends, in the body's axes.
    pub from: ImuSample,
    pub to: ImuSample,
}

impl Step {
    pub fn seconds(&self) -> f64 {
        self.to.time.since(self.from.time)
    }

    pub fn transition(&self, calibration: &ImuCalibration) -> Transition {
        let dt = self.seconds();
        let rate = (self.from.gyro + self.to.gyro) / 2.0;
        let force = (self.from.accel + self.to.accel) / 2.0;
        let mount = se3::matrix_of(&calibration.body_from_imu.rotation);
        let own_rate = mount.transpose() * rate;
        let skew = Mat3::new(0.0, own_rate.z, own_rate.y, own_rate.z, 0.0, own_rate.x, own_rate.y, own_rate.x, 0.0);

        // What each state adds to the step's turn and to its change of velocity, in the body's axes.
        let mut turn = SMatrix::<f64, 3, STATES>::zeros();
        turn.fixed_columns_mut::<3>(GYRO_BIAS).copy_from(&(mount * calibration.gyro_gain * -dt));
        turn.fixed_columns_mut::<3>(MOUNT_TURN).copy_from(&(rate.cross_matrix() * -dt));
        turn.fixed_columns_mut::<3>(GYRO_SCALE).copy_from(&(mount * Mat3::from_diagonal(&own_rate) * dt));
        turn.fixed_columns_mut::<3>(GYRO_SKEW).copy_from(&(mount * skew * dt));
        turn.set_column(CLOCK, &(self.from.gyro - self.to.gyro));
        let mut push = SMatrix::<f64, 3, STATES>::zeros();
        let own_force = Mat3::from_diagonal(&(mount.transpose() * force));
        push.fixed_columns_mut::<3>(ACCEL_BIAS)
            .copy_from(&(mount * Mat3::from_diagonal(&calibration.accel_gain) * -dt));
        push.fixed_columns_mut::<3>(MOUNT_TURN).copy_from(&(force.cross_matrix() * -dt));
        push.fixed_columns_mut::<3>(ACCEL_SCALE).copy_from(&(mount * own_force * dt));
        push.set_column(CLOCK, &(self.from.accel - self.to.accel));

        let mut transition = Transition::identity();
        let turn = self.rotation * turn;
        let mean_attitude = transition.fixed_rows::<3>(ATTITUDE) + turn / 2.0;
        let mut push = self.rotation * push - self.force.cross_matrix() * mean_attitude * dt;
        push.fixed_columns_mut::<3>(GRAVITY_VECTOR).fill_diagonal(dt);
        let mut travel = (transition.fixed_rows::<3>(VELOCITY) + push / 2.0) * dt;
        travel.fixed_columns_mut::<3>(MOUNT_SHIFT).copy_from(&(self.rotation * rate.cross_matrix() * -dt));
        for (first, change) in [(POSITION, travel), (ATTITUDE, turn), (VELOCITY, push)] {
            transition.fixed_rows_mut::<3>(first).zip_apply(&change, |sum, term| *sum += term);
        }
        transition
    }
}

#[cfg(test)]
mod tests {
    use super::super::states::ErrorState;
    use super::super::strapdown::{Navigation, Offsets};
    use super::*;
    use crate::estimation::math::{Pose, Rotation, Time};

    #[test]
    fn each_error_of_calibration_grows_as_integrating_with_it_shows() {
        let samples = [0.0, 0.01].map(|t| ImuSample {
            time: Time(0).plus(t),
            gyro: Vec3::new(0.4, -0.7, 1.0),
            accel: Vec3::new(1.0, 2.0, 9.0),
        });
        let rotation = Rotation::from_euler_angles(0.3, -0.2, 1.0);
        let start = Navigation { time: Time(0), position: Vec3::zeros(), rotation, velocity: Vec3::zeros() };
        let readings = |calibration: &ImuCalibration| samples.map(|sample| calibration.reading(&sample));
        let end =
            |calibration: &ImuCalibration| start.track(&Offsets::default(), &readings(calibration)).pop().unwrap();
        let calibration = ImuCalibration::at(Pose::rotation(Vec3::new(1.0, 0.5, -0.4)));
        let ([from, to], nominal) = (readings(&calibration), end(&calibration));
        let rotation = se3::matrix_of(&rotation.nlerp(&nominal.rotation, 0.5));
        let transition = Step { rotation, force: nominal.velocity / 0.01, from, to }.transition(&calibration);
        for first in [GYRO_BIAS, ACCEL_BIAS, MOUNT_TURN, GYRO_SCALE, GYRO_SKEW, ACCEL_SCALE] {
            for state in first..first + 3 {
                let mut changed = calibration;
                changed.correct(&ErrorState::from_fn(|row, _| if row == state { 1e-6 } else { 0.0 }));
                let changed = end(&changed);
                let turn = se3::rotation_vector(&(changed.rotation / nominal.rotation));
                let seen = se3::twist(turn, changed.velocity - nominal.velocity) / 1e-6;
                let expected = transition.fixed_view::<6, 1>(ATTITUDE, state);
                assert!((seen - expected).norm() < 0.02 * expected.norm(), "{state}: {seen} {expected}");
            }
        }
    }
}
