//! A sliding window of knots, solved through its block-tridiagonal normal equations (Tang 2018, 2.4).

use super::interval::Interval;
use super::knot::{KNOT, Knot, KnotMatrix, KnotVector, per_axis};
use super::prior::Prior;
use crate::estimation::math::evidence::NormalEquations;
use crate::estimation::math::tridiagonal::Tridiagonal;
use crate::estimation::math::{Mat6, Pose, PoseEvidence, Time, Trajectory, Twist};
use crate::estimation::motion::joint::AidCross;
use crate::estimation::motion::kinematics::Kinematics;

/// When a window opens, the acceleration is taken to be the wander of the rates over this long.
const ACCELERATION_S: f64 = 0.1;
/// Keeps a covariance that is exactly zero invertible.
const LEAST_VARIANCE: f64 = 1e-10;

#[derive(Clone)]
pub struct SlidingWindow {
    prior: Prior,
    knots: Vec<Knot>,
    intervals: Vec<Interval>,
    /// The diagonal of Qc in each interval.
    densities: Vec<Twist>,
    /// All that came before the window, as a Gaussian on its first knot.
    anchor: Knot,
    pub(super) anchor_information: KnotMatrix,
    /// Evidence that `keep` has made part of the window, then that of the last `fit`.
    evidence: Vec<PoseEvidence>,
    kept: usize,
    /// Of the last knot, and of that with the aids' errors.
    pub(super) covariance: KnotMatrix,
    pub(super) aid_cross: Option<Box<AidCross<KNOT>>>,
    /// The information that each knot's acceleration is zero. Along directions that nothing measures, the jerk
    /// prior would otherwise keep accelerating for ever.
    pub damping: Mat6,
}

impl SlidingWindow {
    pub fn new(prior: Prior, body: &Kinematics) -> Self {
        let Kinematics { time, world_from_body, velocity, acceleration, .. } = *body;
        let anchor = Knot { time, world_from_body, velocity, acceleration }.of_order(prior);
        let mut covariance = KnotMatrix::identity() * LEAST_VARIANCE;
        covariance.fixed_view_mut::<12, 12>(0, 0).zip_apply(&body.covariance, |sum, term| *sum += term);
        covariance.fixed_view_mut::<6, 6>(12, 12).set_diagonal(&(body.roughness.wander() / ACCELERATION_S));
        let knots = vec![anchor];
        let intervals = Vec::new();
        let densities = Vec::new();
        let evidence = Vec::new();
        Self {
            prior,
            knots,
            intervals,
            densities,
            anchor,
            anchor_information: inverse(&covariance),
            evidence,
            kept: 0,
            covariance,
            aid_cross: None,
            damping: Mat6::zeros(),
        }
    }

    pub fn last(&self) -> &Knot {
        &self.knots[self.knots.len() - 1]
    }

    /// Adds evenly spaced knots up to `time`, about `spacing_s` apart, along the prior's mean.
    pub fn extend_to(&mut self, time: Time, spacing_s: f64, density: &Twist) {
        let start = self.last().time;
        let seconds = time.since(self.last().time);
        let count = if seconds > 1e-3 { (seconds / spacing_s).round().clamp(1.0, 64.0) as usize } else { 0 };
        for index in 1..=count {
            let knot = self.last().extrapolated(self.prior, start.plus(seconds * index as f64 / count as f64));
            let interval = Interval::new(self.prior, self.last(), &knot);
            // The covariance moves along as the linear process has it, which is close enough for a prediction.
            let transition = self.prior.transition(interval.seconds);
            let noise = self.prior.covariance(interval.seconds);
            self.covariance = per_axis(&transition, &per_axis(&transition, &self.covariance).transpose())
                + per_axis(&noise, &KnotMatrix::from_diagonal(&KnotVector::from_fn(|row, _| density[row % 6])));
            self.aid_cross.iter_mut().for_each(|cross| **cross = per_axis(&transition, cross));
            self.knots.push(knot);
            self.intervals.push(interval);
            self.densities.push(*density);
        }
    }

    /// Moves the last knot on to `time`, unless it is the only one.
    pub fn stretch_to(&mut self, time: Time, density: &Twist) {
        self.extend_to(time, f64::MAX, density);
        if let [.., earlier, _, later] = self.knots[..] {
            let passed = self.knots.len() - 2;
            self.knots.remove(passed);
            self.densities.remove(passed - 1);
            self.intervals.splice(passed - 1.., [Interval::new(self.prior, &earlier, &later)]);
        }
    }

    /// The time of the knot so many before the last, or of the first.
    pub fn knot_time_back(&self, intervals: usize) -> Time {
        self.knots[self.knots.len().saturating_sub(intervals + 1)].time
    }

    /// The earliest instant that can still move.
    pub fn start(&self) -> Time {
        self.knots[0].time
    }

    /// Makes the evidence of the last `fit` permanent.
    pub fn keep(&mut self) {
        self.kept = self.evidence.len();
    }

    /// Marginalises the knots before the last one at or before `time`. Call it after `keep`.
    pub fn forget_before(&mut self, time: Time) {
        let gone = self.knots.partition_point(|knot| knot.time <= time).saturating_sub(1);
        if gone == 0 {
            return;
        }
        let mut system = self.equations(gone);
        if system.eliminate().is_some() {
            let information = system.diagonal[gone];
            self.anchor_information = (information + information.transpose()) / 2.0;
            self.anchor = self.knots[gone].plus(
                &-information.cholesky().map_or(KnotVector::zeros(), |factor| factor.solve(&system.gradient[gone])),
            );
        } else {
            self.anchor = self.knots[gone];
        }
        let evidence = std::mem::take(&mut self.evidence);
        self.evidence = evidence.into_iter().filter(|evidence| self.interval_of(evidence.time) >= gone).collect();
        self.keep();
        self.knots.drain(..gone);
        self.intervals.drain(..gone);
        self.densities.drain(..gone);
    }

    /// Multiplies the error of the first knot's pose by `map`.
    pub fn reshape_pose_error(&mut self, map: &Mat6) {
        let mut whole = KnotMatrix::identity();
        whole.fixed_view_mut::<6, 6>(0, 0).copy_from(&map.try_inverse().unwrap_or_else(Mat6::identity));
        self.anchor_information = whole.transpose() * self.anchor_information * whole;
        if let Some(cross) = &mut self.aid_cross {
            let rows = map * cross.fixed_rows::<6>(0);
            cross.fixed_rows_mut::<6>(0).copy_from(&rows);
        }
    }

    /// Corrects a window of one knot.
    pub(super) fn move_anchor(&mut self, step: &KnotVector, covariance: KnotMatrix) {
        self.anchor = self.anchor.plus(step);
        self.knots[0] = self.knots[0].plus(step);
        self.anchor_information = inverse(&covariance);
        self.covariance = covariance;
    }

    pub fn kinematics(&self) -> Kinematics {
        Kinematics { covariance: self.covariance.fixed_view::<12, 12>(0, 0).into(), ..self.last().kinematics() }
    }

    /// The motion at any instant. Outside the window it follows the prior's mean.
    pub fn knot_at(&self, time: Time) -> Knot {
        match self.inside(time) {
            Ok(interval) => interval.knot_at(time),
            Err(nearest) => nearest.extrapolated(self.prior, time),
        }
    }

    fn inside(&self, time: Time) -> Result<&Interval, &Knot> {
        match self.intervals.get(self.interval_of(time)) {
            _ if time < self.knots[0].time => Err(&self.knots[0]),
            Some(interval) if time <= self.last().time => Ok(interval),
            _ => Err(self.last()),
        }
    }

    fn interval_of(&self, time: Time) -> usize {
        self.knots.partition_point(|knot| knot.time < time).clamp(1, self.intervals.len().max(1)) - 1
    }

    /// The normal equations of the anchor and the first `intervals`, with the evidence in them.
    fn equations(&self, intervals: usize) -> Tridiagonal<KNOT> {
        let mut system = Tridiagonal::zeros(intervals + 1);
        system.diagonal[0] = self.anchor_information;
        system.gradient[0] = self.anchor_information * self.knots[0].minus(&self.anchor);
        for (k, (interval, density)) in self.intervals.iter().zip(&self.densities).take(intervals).enumerate() {
            let weigh = |jacobian: &KnotMatrix| {
                let weighted = per_axis(&self.prior.information(interval.seconds), jacobian);
                KnotMatrix::from_fn(|column, row| weighted[(row, column)] / density[row % 6])
            };
            let ((by_earlier, by_later), error) = (interval.error_jacobians(), interval.error());
            let earlier = weigh(&by_earlier);
            let later = weigh(by_later);
            system.diagonal[k] += earlier * by_earlier;
            system.upper[k] += earlier * by_later;
            system.diagonal[k + 1] += later * by_later;
            system.gradient[k] += earlier * error;
            system.gradient[k + 1] += later * error;
            system.diagonal[k + 1].fixed_view_mut::<6, 6>(12, 12).zip_apply(&self.damping, |sum, term| *sum += term);
            system.gradient[k + 1]
                .fixed_rows_mut::<6>(12)
                .zip_apply(&(self.damping * self.knots[k + 1].acceleration), |sum, term| *sum += term);
            // Holds the states that this prior does not have at zero.
            (6 * self.prior.order()..KNOT).for_each(|unused| system.diagonal[k + 1][(unused, unused)] += 1.0);
        }
        for evidence in &self.evidence {
            let k = self.interval_of(evidence.time);
            let Some(interval) = self.intervals[..intervals].get(k) else { continue };
            let (pose, jacobian) = interval.pose_and_jacobian(evidence.time);
            let NormalEquations { information, gradient } = evidence.on_parameters(&pose, &jacobian);
            system.diagonal[k] += information.fixed_view::<KNOT, KNOT>(0, 0);
            system.upper[k] += information.fixed_view::<KNOT, KNOT>(0, KNOT);
            system.diagonal[k + 1] += information.fixed_view::<KNOT, KNOT>(KNOT, KNOT);
            system.gradient[k] += gradient.fixed_rows::<KNOT>(0);
            system.gradient[k + 1] += gradient.fixed_rows::<KNOT>(KNOT);
        }
        system
    }
}

pub(super) fn inverse(matrix: &KnotMatrix) -> KnotMatrix {
    matrix
        .cholesky()
        .map_or_else(|| KnotMatrix::from_diagonal(&matrix.diagonal().map(f64::recip)), |factor| factor.inverse())
}

impl Trajectory for SlidingWindow {
    fn pose_at(&self, time: Time) -> Pose {
        self.inside(time).map_or_else(|_| self.knot_at(time).world_from_body, |interval| interval.pose_at(time))
    }

    fn fit(&mut self, evidence: &[PoseEvidence]) {
        self.evidence.truncate(self.kept);
        // A sweep that is matched again gives new evidence of the same instants.
        self.evidence.retain(|kept| evidence.iter().all(|new| new.time != kept.time));
        self.keep();
        self.evidence.extend_from_slice(evidence);
        let Some((steps, information)) = self.equations(self.intervals.len()).solve() else { return };
        self.knots.iter_mut().zip(&steps).for_each(|(knot, step)| *knot = knot.plus(step));
        self.intervals =
            self.knots.array_windows().map(|[earlier, later]| Interval::new(self.prior, earlier, later)).collect();
        self.covariance = inverse(&information);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::se3;
    use crate::estimation::motion::kinematics::Mat12;

    fn truth(time: Time) -> Pose {
        let t = time.since(Time(0));
        se3::exp(&Twist::new(5.0 * t + t * t, 0.3 * t.sin(), 0.0, 0.1 * t, 0.0, 0.4 * t * t))
    }

    /// Follows `truth` for a second, sliding or not.
    fn follow(prior: Prior, slide: bool) -> SlidingWindow {
        let mut window =
            SlidingWindow::new(prior, &Kinematics { covariance: Mat12::identity() * 25.0, ..Kinematics::default() });
        for end in (1..=10).map(|step| Time(step * 100_000_000)) {
            let seen = |time: Time| PoseEvidence {
                time,
                world_from_body: truth(time),
                information: Mat6::identity() * 1e6,
                gradient: Twist::zeros(),
            };
            window.extend_to(end, 0.05, &Twist::repeat(10.0));
            (0..3).for_each(|_| window.fit(&[-0.09, -0.06, -0.03, -0.01].map(|ago| seen(end.plus(ago)))));
            window.keep();
            if slide {
                window.forget_before(end.plus(-0.1));
            }
        }
        window
    }

    #[test]
    fn sliding_gives_what_the_whole_batch_gives() {
        for prior in [Prior::Wnoa, Prior::Wnoj] {
            let (sliding, batch) = (follow(prior, true), follow(prior, false));
            assert_eq!((sliding.knots.len(), batch.knots.len()), (3, 21));
            assert!(sliding.last().minus(batch.last()).amax() < 1e-3);
            assert!((sliding.covariance - batch.covariance).amax() < 1e-3 * batch.covariance.amax());
            assert!(se3::between(&sliding.last().world_from_body, &truth(sliding.last().time)).amax() < 1e-3);
        }
    }

    #[test]
    fn evidence_of_the_same_instant_replaces_what_was_kept() {
        let mut window =
            SlidingWindow::new(Prior::Wnoa, &Kinematics { covariance: Mat12::identity(), ..Kinematics::default() });
        let [earlier, later] = [0.1, 0.2].map(|seconds| Time(0).plus(seconds));
        window.extend_to(later, 0.1, &Twist::repeat(10.0));
        let mut x_after = |time: Time, x: f64| {
            let world_from_body = Pose::translation(x, 0.0, 0.0);
            let information = Mat6::identity() * 1e8;
            window.fit(&[PoseEvidence { time, world_from_body, information, gradient: Twist::zeros() }]);
            window.keep();
            (window.pose_at(earlier).translation.x * 1e3).round()
        };
        assert_eq!([x_after(earlier, 0.1), x_after(later, 0.3), x_after(earlier, 0.2)], [100.0, 100.0, 200.0]);
    }
}
