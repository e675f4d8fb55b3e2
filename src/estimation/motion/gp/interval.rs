//! The stretch between two knots: its prior error, and the motion at any instant within it.

use nalgebra::SMatrix;

use super::knot::{KNOT, Knot, KnotMatrix, KnotVector, block, per_axis, stack};
use super::prior::Prior;
use crate::estimation::math::{Mat3, Mat6, Pose, Time, se3};

#[derive(Clone)]
pub(super) struct Interval {
    prior: Prior,
    earlier: Knot,
    pub seconds: f64,
    /// The later knot's local state about the earlier one, and its derivatives by the two knots.
    local: KnotVector,
    by_earlier_pose: SMatrix<f64, KNOT, 6>,
    by_later: KnotMatrix,
}

impl Interval {
    /// The local acceleration takes the Jacobian's rate to first order (Tang, Yoon and Barfoot, eq. 40).
    pub fn new(prior: Prior, earlier: &Knot, later: &Knot) -> Self {
        let relative = earlier.world_from_body.inv_mul(&later.world_from_body);
        let twist = se3::log(&relative);
        let inverse = se3::inverse_right_jacobian(&twist);
        let rate = inverse * later.velocity;
        let half_ad = se3::ad(&later.velocity) / 2.0;
        let local = stack([twist, rate, inverse * later.acceleration - half_ad * rate]);

        let rate_by_twist = se3::inverse_right_jacobian_derivative(&twist, &later.velocity);
        let push_by_twist =
            se3::inverse_right_jacobian_derivative(&twist, &later.acceleration) - half_ad * rate_by_twist;
        let mut by_later = KnotMatrix::zeros();
        let mut set = |row: usize, column: usize, block: Mat6| {
            by_later.fixed_view_mut::<6, 6>(6 * row, 6 * column).copy_from(&block)
        };
        set(0, 0, inverse);
        set(1, 0, rate_by_twist * inverse);
        set(2, 0, push_by_twist * inverse);
        set(1, 1, inverse);
        set(2, 1, se3::ad(&rate) / 2.0 - half_ad * inverse);
        set(2, 2, inverse);
        let by_earlier_pose = by_later.fixed_columns::<6>(0) * -se3::adjoint(&relative.inverse());
        Self { prior, earlier: *earlier, seconds: later.time.since(earlier.time), local, by_earlier_pose, by_later }
    }

    /// By how much the later knot misses the prior's mean.
    pub fn error(&self) -> KnotVector {
        self.local - per_axis(&self.prior.transition(self.seconds), &self.earlier.local())
    }

    /// The error's derivatives by the earlier and the later knot.
    pub fn error_jacobians(&self) -> (KnotMatrix, &KnotMatrix) {
        let mut by_earlier = per_axis(&-self.prior.transition(self.seconds), &KnotMatrix::identity());
        by_earlier.fixed_columns_mut::<6>(0).copy_from(&self.by_earlier_pose);
        (by_earlier, &self.by_later)
    }

    /// Λ and Ω at `time`.
    fn gains_at(&self, time: Time) -> (Mat3, Mat3) {
        self.prior.interpolation(time.since(self.earlier.time), self.seconds)
    }

    fn interpolate(&self, (lambda, omega): &(Mat3, Mat3)) -> KnotVector {
        per_axis(lambda, &self.earlier.local()) + per_axis(omega, &self.local)
    }

    pub fn knot_at(&self, time: Time) -> Knot {
        self.earlier.at_local(time, &self.interpolate(&self.gains_at(time))).of_order(self.prior)
    }

    pub fn pose_at(&self, time: Time) -> Pose {
        se3::plus(&self.earlier.world_from_body, &block(&self.interpolate(&self.gains_at(time)), 0))
    }

    /// The pose, and its derivative by both knots.
    pub fn pose_and_jacobian(&self, time: Time) -> (Pose, SMatrix<f64, 6, { 2 * KNOT }>) {
        let (lambda, omega) = self.gains_at(time);
        let local = self.interpolate(&(lambda, omega));
        let mut by_knots = SMatrix::<f64, 6, { 2 * KNOT }>::zeros();
        for k in 0..3 {
            by_knots
                .fixed_columns_mut::<6>(0)
                .zip_apply(&self.by_earlier_pose.fixed_rows::<6>(6 * k), |sum, term| *sum += omega[(0, k)] * term);
            by_knots
                .fixed_columns_mut::<KNOT>(KNOT)
                .zip_apply(&self.by_later.fixed_rows::<6>(6 * k), |sum, term| *sum += omega[(0, k)] * term);
        }
        (1..3).for_each(|k| by_knots.fixed_columns_mut::<6>(6 * k).fill_diagonal(lambda[(0, k)]));
        let twist = block(&local, 0);
        let step = se3::exp(&block(&local, 0));
        let mut jacobian = se3::right_jacobian(&twist) * by_knots;
        jacobian.fixed_columns_mut::<6>(0).zip_apply(&se3::adjoint(&step.inverse()), |sum, term| *sum += term);
        (self.earlier.world_from_body * step, jacobian)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::Twist;
    use crate::estimation::math::checks::{assert_jacobian, assert_jacobian_within};

    const WITHIN: Time = Time(37_000_000);

    /// A fast swing, with knots that are far from the prior's mean.
    fn knots(prior: Prior) -> (Knot, Knot) {
        let world_from_body = se3::exp(&Twist::new(1.0, 2.0, 3.0, 0.3, -0.2, 0.9));
        let velocity = Twist::new(9.0, 1.0, -0.5, 0.7, -1.0, 4.0);
        let acceleration = Twist::new(2.0, -3.0, 1.0, 5.0, 2.0, -9.0);
        let earlier = Knot { time: Time(0), world_from_body, velocity, acceleration }.of_order(prior);
        (
            earlier,
            earlier
                .extrapolated(prior, Time(100_000_000))
                .plus(&KnotVector::from_fn(|row, _| 0.03 * (row as f64).sin()))
                .of_order(prior),
        )
    }

    #[test]
    fn the_jacobians_match_differences() {
        for prior in [Prior::Wnoa, Prior::Wnoj] {
            let (earlier, later) = knots(prior);
            let interval = Interval::new(prior, &earlier, &later);
            let (by_earlier, by_later) = interval.error_jacobians();
            assert_jacobian(&by_earlier, |step| Interval::new(prior, &earlier.plus(step), &later).error());
            assert_jacobian(by_later, |step| Interval::new(prior, &earlier, &later.plus(step)).error());
            let (pose, jacobian) = interval.pose_and_jacobian(WITHIN);
            assert_jacobian(&jacobian, |step| {
                let earlier = earlier.plus(&step.fixed_rows::<KNOT>(0).into());
                let later = later.plus(&step.fixed_rows::<KNOT>(KNOT).into());
                se3::between(&pose, &Interval::new(prior, &earlier, &later).pose_at(WITHIN))
            });
        }
    }

    #[test]
    fn interpolation_meets_both_knots_and_its_velocity_is_the_poses_rate() {
        for prior in [Prior::Wnoa, Prior::Wnoj] {
            let (earlier, later) = knots(prior);
            let interval = Interval::new(prior, &earlier, &later);
            for knot in [earlier, later] {
                assert!(interval.knot_at(knot.time).minus(&knot).amax() < 1e-6);
            }
            let knot = interval.knot_at(WITHIN);
            assert_jacobian_within(1e-4, &knot.velocity, |dt| {
                se3::between(&knot.world_from_body, &interval.pose_at(WITHIN.plus(dt.x)))
            });
        }
    }

    #[test]
    fn the_priors_mean_costs_nothing() {
        for prior in [Prior::Wnoa, Prior::Wnoj] {
            let earlier = knots(prior).0;
            assert!(Interval::new(prior, &earlier, &earlier.extrapolated(prior, WITHIN)).error().amax() < 1e-6);
        }
    }
}
