//! The window's side of the joint errors. They are kept for its last knot, as if all evidence had been about that.

use std::ops::AddAssign;

use nalgebra::SMatrix;

use super::knot::{KNOT, KnotMatrix};
use super::window::{SlidingWindow, inverse};
use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::{Mat3, Mat6, Twist, se3};
use crate::estimation::motion::joint::{AidCovariance, AidCross, BODY, Coupling, Joint, POSE, Revision, TWIST};
use crate::estimation::motion::kinematics::Mat12;

/// In m/s². A larger change of speed has built up while the aid was left out, and not in the last moment.
const MOST_ACCELERATION: f64 = 3.0;

impl SlidingWindow {
    fn coupling(&self) -> Coupling<'_, KNOT> {
        Coupling { covariance: &self.covariance, cross: self.aid_cross.as_deref(), to_body: SMatrix::identity() }
    }

    /// Whether all that is known is a Gaussian on one knot, which an aid can correct.
    fn is_one_knot(&self) -> bool {
        self.start() == self.last().time
    }

    /// Evidence has taken the covariance of the body's errors from `predicted` to what it is now. Their covariance with
    /// the aids' shrinks with it.
    pub fn narrow_cross(&mut self, predicted: &Mat12) {
        let Some(cross) = &mut self.aid_cross else { return };
        **cross =
            narrowed(&cross.fixed_rows::<BODY>(0).into(), predicted, &self.covariance).unwrap_or_else(AidCross::zeros);
    }

    pub fn joint(&mut self, aids: &AidCovariance) -> Joint {
        if self.is_one_knot() {
            self.covariance = inverse(&self.anchor_information);
        }
        self.coupling().joint(aids)
    }

    /// Takes what the aids have shown of the shifts that are `open`, with `shift` and `doubt` as the filter does. All
    /// else is left as it is: the rates at a sweep's end take the blame for any skew of the lidar's, and a turn that
    /// nothing measures would take it for every miss.
    pub fn revise(&mut self, joint: &Joint, shift: &Twist, doubt: &Mat3, open: &Degeneracy) {
        if !self.is_one_knot() {
            self.aid_cross = None;
            return;
        }
        let Revision { errors, explained, cross } = self.coupling().revision(joint);
        self.aid_cross = Some(Box::new(cross));
        if open.count > 0 {
            let shifts = se3::isotropic(1.0, 0.0);
            let left = Mat3::identity().kronecker(&(Mat6::identity() - shifts * open.projector * shifts));
            let mut step = errors - left * errors;
            let push = step.fixed_rows::<3>(BODY).cap_magnitude(MOST_ACCELERATION);
            step.fixed_rows_mut::<3>(BODY).copy_from(&push);
            step.fixed_rows_mut::<6>(POSE).zip_apply(shift, |sum, term| *sum += term);
            let mut covariance = self.covariance - explained + left * explained * left.transpose();
            covariance.fixed_view_mut::<3, 3>(TWIST, TWIST).add_assign(doubt);
            self.move_anchor(&step, (covariance + covariance.transpose()) / 2.0);
        }
    }
}

/// `P⁺ (P⁻)⁻¹ cross`, and from the body's errors to the whole knot's. Where the solution has more variance than the linear
/// prediction had, that is noise which the aids have no share in.
fn narrowed(cross: &AidCross<BODY>, predicted: &Mat12, solved: &KnotMatrix) -> Option<AidCross<KNOT>> {
    let of_body: Mat12 = solved.fixed_view::<BODY, BODY>(0, 0).into();
    let root = predicted.cholesky()?.unpack();
    let whiten = root.try_inverse()?;
    let mut kept = (whiten * of_body * whiten.transpose()).try_symmetric_eigen(1e-12, 200)?;
    kept.eigenvalues.apply(|share| *share = share.min(1.0));
    Some(solved.fixed_columns::<BODY>(0) * of_body.cholesky()?.solve(&(root * kept.recompose() * whiten * cross)))
}
