//! The filter's side of the joint errors: how the body's follow from its own.

use std::ops::SubAssign;

use nalgebra::SMatrix;

use super::filter::{Filter, to_body};
use super::states::{ATTITUDE, GYRO_BIAS, MOUNT_SHIFT, POSITION, STATES, VELOCITY};
use crate::estimation::math::{Mat3, Pose, Twist, se3};
use crate::estimation::motion::joint::{BODY, Coupling, Joint, POSE, Revision, TWIST};

impl Filter {
    /// The noise of the gyro's reading is no error of the state, so the rate of turn has only the bias's.
    pub fn coupling(&self) -> Coupling<'_, STATES> {
        let calibration = &self.known.calibration;
        let back = se3::matrix_of(&self.state.rotation.inverse());
        let mut of_imu = SMatrix::<f64, 6, STATES>::zeros();
        of_imu.fixed_view_mut::<3, 3>(0, VELOCITY).copy_from(&back);
        of_imu.fixed_view_mut::<3, 3>(0, ATTITUDE).copy_from(&(back * self.state.velocity.cross_matrix()));
        of_imu.fixed_view_mut::<3, 3>(0, MOUNT_SHIFT).copy_from(&-self.shown.gyro.cross_matrix());
        let axes = se3::matrix_of(&calibration.body_from_imu.rotation) * calibration.gyro_gain;
        of_imu.fixed_view_mut::<3, 3>(3, GYRO_BIAS).copy_from(&-axes);

        let mut map = SMatrix::<f64, BODY, STATES>::zeros();
        map.fixed_view_mut::<6, 6>(POSE, POSITION).copy_from(&to_body(&self.state.rotation, &calibration.lever_m()));
        map.fixed_rows_mut::<6>(TWIST).copy_from(&(se3::adjoint(&Pose::from(calibration.lever_m())) * of_imu));
        Coupling { covariance: &self.known.covariance, cross: self.aid_cross.as_deref(), to_body: map }
    }

    /// Takes what the aids have shown, moves the body by `shift` besides, and adds `doubt` to the covariance of its
    /// velocity.
    pub fn revise(&mut self, joint: &Joint, shift: &Twist, doubt: &Mat3) {
        let Revision { mut errors, mut explained, cross } = self.coupling().revision(joint);
        let from_body = to_body(&self.state.rotation, &self.known.calibration.lever_m()).try_inverse();
        errors
            .fixed_rows_mut::<6>(POSITION)
            .zip_apply(&(from_body.unwrap_or_default() * shift), |sum, term| *sum += term);
        self.aid_cross = Some(Box::new(cross));
        let axes = se3::matrix_of(&self.state.rotation);
        explained.fixed_view_mut::<3, 3>(VELOCITY, VELOCITY).sub_assign(axes * doubt * axes.transpose());
        self.update(&errors, &explained);
    }
}
