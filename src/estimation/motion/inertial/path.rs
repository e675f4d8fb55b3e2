//! The filter's prediction through a stretch of time, which evidence bends at a few knots.
//!
//! The errors of the pose at the knots have a joint prior, with the IMU's noise between them. Matching solves for
//! those errors alone, whatever the size of the filter. The filter is then conditioned on them.

use std::ops::AddAssign;

use nalgebra::{SMatrix, SVector};

use super::buffer::ImuBuffer;
use super::filter::{Filter, to_body};
use super::states::{MOVING, STATES};
use super::strapdown::Navigation;
use crate::estimation::math::{
    Mat6, Pose, PoseEvidence, Rotation, Span, Time, Trajectory, Twist, TwistSize, Vec3, se3,
};
use crate::estimation::motion::joint::AidCross;

const KNOTS: usize = 5;
const UNKNOWNS: usize = 6 * KNOTS;
const LAST: usize = UNKNOWNS - 6;
/// The error that all of a sweep's residuals share, as the map's own roughness gives it.
const SHARED_ERROR: TwistSize = TwistSize { linear: 2e-3, angular: 1e-4 };
/// Corrections may have this many times their expected variance before a quiet IMU is blamed. A shaken one
/// is blamed sooner, since some of its vibration may be aliased to where its samples do not show it.
const TOLERATED_EXCESS: f64 = 4.0;
/// The share of a surprise by which the IMU's noise follows it.
const ADAPTATION: f64 = 0.3;

type KnotErrors = SVector<f64, UNKNOWNS>;
type KnotMatrix = SMatrix<f64, UNKNOWNS, UNKNOWNS>;

#[derive(Clone)]
pub struct InertialPath {
    /// At the last knot.
    filter: Filter,
    track: Vec<Navigation>,
    /// From the first knot to the last.
    span: Span,
    prior: KnotMatrix,
    /// The covariance of the filter's errors with the knots'.
    cross: SMatrix<f64, STATES, UNKNOWNS>,
    /// The same of the knots' with the aids', if the filter has that.
    with_aids: Option<Box<AidCross<UNKNOWNS>>>,
    information: KnotMatrix,
    /// `errors` is `prior · weights`. In this form the prior may be singular.
    weights: KnotErrors,
    errors: KnotErrors,
    tolerated_excess: f64,
}

/// An instant between two knots.
struct Place {
    /// The first unknown of the earlier knot.
    first: usize,
    share: f64,
}

impl InertialPath {
    pub fn new(mut filter: Filter, imu: &ImuBuffer, whole: Span) -> Self {
        filter.advance(imu, whole.start);
        let span = Span { start: filter.time(), end: whole.end.max(filter.time()) };
        let mut track = filter.track(imu, whole.start);
        track.reverse();
        let mut prior = KnotMatrix::zeros();
        let mut cross = SMatrix::<f64, STATES, UNKNOWNS>::zeros();
        let mut with_aids = filter.aid_cross.as_ref().map(|_| Box::new(AidCross::zeros()));
        for knot in 0..KNOTS {
            filter.advance_with(imu, span.at(knot as f64 / (KNOTS - 1) as f64), |transition, states| {
                let rows = transition * cross;
                cross.fixed_rows_mut::<MOVING>(0).copy_from(&rows);
                track.extend(states);
            });
            cross.fixed_columns_mut::<6>(6 * knot).copy_from(&filter.known.covariance.fixed_columns::<6>(0));
            let rows = cross.fixed_rows::<6>(0);
            prior.fixed_rows_mut::<6>(6 * knot).copy_from(&rows);
            prior.fixed_columns_mut::<6>(6 * knot).copy_from(&rows.transpose());
            if let (Some(with_aids), Some(of_filter)) = (&mut with_aids, &filter.aid_cross) {
                with_aids.fixed_rows_mut::<6>(6 * knot).copy_from(&of_filter.fixed_rows::<6>(0));
            }
        }
        let shared = SHARED_ERROR.covariance();
        for (row, column) in itertools::iproduct!(0..KNOTS, 0..KNOTS) {
            prior.fixed_view_mut::<6, 6>(6 * row, 6 * column).add_assign(shared);
        }
        track.dedup_by_key(|state| state.time);
        let zeros = KnotErrors::zeros();
        let tolerated_excess = 1.0 + (TOLERATED_EXCESS - 1.0) * filter.known.quietness(imu);
        Self {
            tolerated_excess,
            filter,
            track,
            span,
            prior,
            cross,
            with_aids,
            information: KnotMatrix::zeros(),
            weights: zeros,
            errors: zeros,
        }
    }

    /// The direction that the filter takes for down, in the map.
    pub fn gravity(&self) -> Vec3 {
        self.filter.known.gravity.vector()
    }

    /// Of the body's pose at the end, before any evidence.
    pub fn predicted_covariance(&self) -> Mat6 {
        let to_body = to_body(&self.filter.state.rotation, &self.filter.known.calibration.lever_m());
        to_body * self.prior.fixed_view::<6, 6>(LAST, LAST) * to_body.transpose()
    }

    /// The filter at the end, after the last `fit`.
    pub fn corrected(&self) -> Filter {
        let mut filter = self.filter.clone();
        let Some(gain) = self.solve(&self.information) else { return filter };
        // The aids' own estimates are left as they are, until their next reading.
        if let (Some(of_filter), Some(with_aids)) = (&mut filter.aid_cross, &self.with_aids) {
            **of_filter -= self.cross * (gain * **with_aids);
        }
        filter.update(&(self.cross * self.weights), &(self.cross * gain * self.cross.transpose()));

        // Corrections that are larger than the filter expects show noise that the samples do not.
        let last = self.prior.fixed_rows::<6>(LAST);
        let expected = (last * gain * last.transpose()).diagonal();
        let squares: Twist = self.errors.fixed_rows::<6>(LAST).map(|error| error * error);
        let adapt = |excess: &mut f64, seen: f64, expected: f64| {
            if expected > 0.0 {
                let surprise = (seen / expected / self.tolerated_excess).max(0.5);
                *excess = (*excess * surprise.powf(ADAPTATION)).max(1.0);
            }
        };
        adapt(&mut filter.known.excess.accel, se3::linear(&squares).sum(), se3::linear(&expected).sum());
        adapt(&mut filter.known.excess.gyro, se3::angular(&squares).sum(), se3::angular(&expected).sum());
        filter
    }

    /// `(I + information · prior)⁻¹ right`.
    fn solve<const N: usize>(&self, right: &SMatrix<f64, UNKNOWNS, N>) -> Option<SMatrix<f64, UNKNOWNS, N>> {
        (KnotMatrix::identity() + self.information * self.prior).lu().solve(right)
    }

    fn place(&self, time: Time) -> Place {
        let knots = (time.since(self.span.start) / self.span.seconds().max(1e-9)).clamp(0.0, 1.0) * (KNOTS - 1) as f64;
        let earlier = (knots as usize).min(KNOTS - 2);
        Place { first: 6 * earlier, share: knots - earlier as f64 }
    }

    /// The error of position and attitude.
    fn error_at(&self, time: Time) -> Twist {
        let Place { first, share } = self.place(time);
        self.errors.fixed_rows::<6>(first) * (1.0 - share) + self.errors.fixed_rows::<6>(first + 6) * share
    }

    /// Of the pose at `time`, by the errors of the two knots about it.
    fn jacobian(&self, time: Time, world_from_body: &Pose) -> SMatrix<f64, 6, 12> {
        let Place { share, .. } = self.place(time);
        let mut by_error = to_body(&world_from_body.rotation, &self.filter.known.calibration.lever_m());
        let by_turn = by_error.fixed_columns::<3>(3) * se3::so3_left_jacobian(&se3::angular(&self.error_at(time)));
        by_error.fixed_columns_mut::<3>(3).copy_from(&by_turn);
        SMatrix::from_fn(|row, column| by_error[(row, column % 6)] * if column < 6 { 1.0 - share } else { share })
    }
}

impl Trajectory for InertialPath {
    fn pose_at(&self, time: Time) -> Pose {
        let later = self.track.partition_point(|state| state.time < time).min(self.track.len() - 1);
        let before = &self.track[later.saturating_sub(1)];
        let after = &self.track[later];
        let share = if later > 0 { time.since(before.time) / after.time.since(before.time) } else { 0.0 };
        let predicted = se3::interpolate(&before.world_from_imu(), &after.world_from_imu(), share);
        let error = self.error_at(time);
        let rotation = Rotation::from_scaled_axis(se3::angular(&error)) * predicted.rotation;
        let lever_m = rotation * self.filter.known.calibration.lever_m();
        se3::pose(predicted.translation.vector + se3::linear(&error) - lever_m, rotation)
    }

    fn fit(&mut self, evidence: &[PoseEvidence]) {
        self.information = KnotMatrix::zeros();
        let mut gradient = KnotErrors::zeros();
        for evidence in evidence {
            let Place { first, .. } = self.place(evidence.time);
            let pose = self.pose_at(evidence.time);
            let equations = evidence.on_parameters(&pose, &self.jacobian(evidence.time, &pose));
            self.information.fixed_view_mut::<12, 12>(first, first).add_assign(equations.information);
            gradient.fixed_rows_mut::<12>(first).add_assign(equations.gradient);
        }
        self.weights = self.solve(&(self.information * self.errors - gradient)).unwrap_or(self.weights);
        self.errors = self.prior * self.weights;
    }
}
