//! Tang's experiments on the two motion priors (Tang 2018, 5.2.2 and 5.4). Points are free of noise and perfectly
//! matched, so the prior is the only source of error.

use std::ops::Range;

use nalgebra::{Matrix3x6, Point3};
use rand::{RngExt, SeedableRng};

use super::noise::Rng;
use super::route::Route;
use super::simulation::START;
use crate::estimation::math::{Mat3, Pose, PoseEvidence, Poses, Span, Time, Trajectory, Twist, se3};
use crate::estimation::motion::Kinematics;
use crate::estimation::motion::gp::{AdaptiveQc, Prior, SlidingWindow};

const SWEEP_S: f64 = 0.1;
const POINTS: usize = 20;
const ITERATIONS: usize = 3;
/// The information that the estimator credits each coordinate of a point with.
const PRECISION: f64 = 1000.0;
/// About 1.3 km.
const DRIVE_S: f64 = 150.0;
const CORNER_SPEED: f64 = 4.0;

#[derive(Clone, Copy)]
pub enum Solver {
    /// Every point is measured at the end of its sweep.
    Undistorted(Prior),
    /// Each point is measured at its own time.
    Distorted(Prior),
    /// Distorted points, taken to be from the end of their sweep, and no prior.
    Discrete,
}

/// In the order of the thesis's Table 5.1.
pub const SOLVERS: [(&str, Solver); 5] = [
    ("WNOJ undistorted", Solver::Undistorted(Prior::Wnoj)),
    ("WNOA undistorted", Solver::Undistorted(Prior::Wnoa)),
    ("WNOJ distorted", Solver::Distorted(Prior::Wnoj)),
    ("WNOA distorted", Solver::Distorted(Prior::Wnoa)),
    ("discrete-time", Solver::Discrete),
];

/// A point as measured at an instant, and where the estimate so far has it in the world.
struct Pair {
    time: Time,
    in_body: Point3<f64>,
    in_world: Point3<f64>,
}

fn evidence(trajectory: &dyn Trajectory, pairs: &[Pair], precision: f64) -> Vec<PoseEvidence> {
    let of_pair = |&Pair { time, in_body, in_world }: &Pair| {
        let world_from_body = trajectory.pose_at(time);
        let mut jacobian = Matrix3x6::zeros();
        jacobian.fixed_columns_mut::<3>(0).copy_from(&Mat3::identity());
        jacobian.fixed_columns_mut::<3>(3).copy_from(&-in_body.coords.cross_matrix());
        let error = in_body - world_from_body.inverse_transform_point(&in_world);
        let weighted = jacobian.transpose() * precision;
        PoseEvidence { time, world_from_body, information: weighted * jacobian, gradient: weighted * error }
    };
    pairs.iter().map(of_pair).collect()
}

fn scatter(rng: &mut Rng, heights_m: Range<f64>) -> Point3<f64> {
    Point3::new(rng.random_range(-20.0..20.0), rng.random_range(-20.0..20.0), rng.random_range(heights_m))
}

/// Adds a knot at `end`, and solves the window with these points.
fn advance(window: &mut SlidingWindow, end: Time, density: &Twist, pairs: &[Pair], precision: f64) {
    window.extend_to(end, SWEEP_S, density);
    (0..ITERATIONS).for_each(|_| window.fit(&evidence(window, pairs, precision)));
    window.keep();
}

/// Level streets, each driven as phases of constant acceleration: speed up, cruise, brake, turn in and turn out.
fn city_block(rng: &mut Rng) -> Route {
    const STEP_S: f64 = 1e-3;
    let mut poses = vec![Pose::identity()];
    let mut velocity = Twist::x() * CORNER_SPEED;
    while (poses.len() as f64) * STEP_S < DRIVE_S + 1.0 {
        let push = rng.random_range(1.5..3.0);
        let push_s = rng.random_range(3.0..5.0);
        let turn_s = rng.random_range(1.5..2.5);
        let turn = Twist::b() * std::f64::consts::FRAC_PI_2 / (turn_s * turn_s)
            * if rng.random_bool(0.7) { 1.0 } else { -1.0 };
        let phases = [
            (Twist::x() * push, push_s),
            (Twist::zeros(), rng.random_range(1.0..5.0)),
            (Twist::x() * -push, push_s),
            (turn, turn_s),
            (-turn, turn_s),
        ];
        for acceleration in phases
            .into_iter()
            .flat_map(|(acceleration, seconds)| std::iter::repeat_n(acceleration, (seconds / STEP_S) as usize))
        {
            poses.push(se3::plus(&poses[poses.len() - 1], &((velocity + acceleration * STEP_S / 2.0) * STEP_S)));
            velocity += acceleration * STEP_S;
        }
    }
    Box::new(move |t| {
        se3::interpolate(&poses[(t / STEP_S) as usize], &poses[(t / STEP_S) as usize + 1], (t / STEP_S).fract())
    })
}

/// The estimate and the truth of one drive. Qc is the identity, or else fitted to another drive.
pub fn drive(solver: Solver, seed: u64, fits_qc: bool) -> (Poses, Poses) {
    let mut rng = Rng::seed_from_u64(seed);
    let sweeps = (DRIVE_S / SWEEP_S) as u32;
    let route = city_block(&mut rng);
    let training = city_block(&mut rng);
    let truth_at = |time: Time| route(time.since(START));
    let end_of = |sweep: u32| START.plus(f64::from(sweep) * SWEEP_S);
    let prior = match solver {
        Solver::Undistorted(prior) | Solver::Distorted(prior) => prior,
        Solver::Discrete => Prior::Wnoa,
    };
    let is_distorted = !matches!(solver, Solver::Undistorted(_));
    let density = match solver {
        Solver::Discrete => Twist::repeat(1e9),
        _ if !fits_qc => Twist::repeat(1.0),
        _ => AdaptiveQc::fit(prior, (0..sweeps).map(|sweep| (end_of(sweep), training(end_of(sweep).since(START)))))
            .unwrap_or_default()
            .sup(&Twist::repeat(1e-2)),
    };
    let velocity = se3::between(&route(0.0), &route(1e-3)) * 1e3;
    let mut window = SlidingWindow::new(
        prior,
        &Kinematics { time: START, world_from_body: route(0.0), velocity, ..Kinematics::default() },
    );
    let mut estimate = Poses::default();
    let mut truth = Poses::default();
    for sweep in 1..=sweeps {
        let [before, span] =
            [sweep.max(2) - 1, sweep].map(|sweep| Span { start: end_of(sweep - 1), end: end_of(sweep) });
        let pair = |_| {
            let in_world = truth_at(span.end) * scatter(&mut rng, -2.0..10.0);
            let bearing = truth_at(span.end).inverse_transform_point(&in_world);
            let phase = if is_distorted { 0.5 - bearing.y.atan2(bearing.x) / std::f64::consts::TAU } else { 1.0 };
            let taken_at = |span: Span| if let Solver::Discrete = solver { span.end } else { span.at(phase) };
            let measured = |span: Span| truth_at(span.at(phase)).inverse_transform_point(&in_world);
            Pair {
                time: taken_at(span),
                in_body: measured(span),
                in_world: if sweep == 1 { in_world } else { window.pose_at(taken_at(before)) * measured(before) },
            }
        };
        let pairs: Vec<Pair> = (0..POINTS).map(pair).collect();
        window.forget_before(span.start);
        advance(&mut window, span.end, &density, &pairs, PRECISION);
        estimate.push(span.end, window.pose_at(span.end));
        truth.push(span.end, truth_at(span.end));
    }
    (estimate, truth)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean error after a second at 3 m/s² from rest, with points between these heights. Neither prior is told of
    /// that acceleration.
    fn bias(prior: Prior, heights_m: Range<f64>) -> Twist {
        let truth_at = |t: f64| Pose::translation(1.5 * t * t, 0.0, 0.0);
        let run = |seed: u64| {
            let start = Kinematics { time: START, ..Kinematics::default() };
            let mut rng = Rng::seed_from_u64(seed);
            let mut window = SlidingWindow::new(prior, &start);
            let points: Vec<_> = (0..POINTS).map(|_| scatter(&mut rng, heights_m.clone())).collect();
            for t in (1..=10).map(|step| f64::from(step) * SWEEP_S) {
                let pairs: Vec<Pair> = points
                    .iter()
                    .map(|point| Pair { time: START.plus(t), in_body: truth_at(t).inverse() * point, in_world: *point })
                    .collect();
                advance(&mut window, START.plus(t), &Twist::repeat(1.0), &pairs, 1.0);
                window.forget_before(START.plus(t - SWEEP_S));
            }
            se3::between(&truth_at(1.0), &window.last().world_from_body)
        };
        (0..30).map(run).sum::<Twist>() / 30.0
    }

    #[test]
    fn the_acceleration_prior_biases_height_and_pitch_by_the_points_height_and_the_jerk_prior_far_less() {
        let below = bias(Prior::Wnoa, -20.0..0.0);
        let above = bias(Prior::Wnoa, 0.0..20.0);
        for (axis, least) in [(2, 1e-4), (4, 1e-3)] {
            assert!(
                below[axis] * above[axis] < 0.0 && below[axis].abs().min(above[axis].abs()) > least,
                "{below} {above}"
            );
            for (heights_m, by_wnoa) in [(-20.0..0.0, below), (0.0..20.0, above)] {
                let by_wnoj = bias(Prior::Wnoj, heights_m);
                assert!(by_wnoj[axis].abs() < 0.5 * by_wnoa[axis].abs(), "{by_wnoj} {by_wnoa}");
            }
        }
    }
}
