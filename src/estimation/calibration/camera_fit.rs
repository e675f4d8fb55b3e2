//! The camera's rotation and clock offset, from corners tracked along a known trajectory.

use std::sync::Arc;

use itertools::{Itertools, iproduct};
use nalgebra::SVector;

use crate::estimation::math::{Pose, Poses, Rotation, Time, Vec3, least_by, least_squares, se3};
use crate::estimation::measurement::Calibrated;
use crate::estimation::measurement::{CameraModel, Frame};
use crate::estimation::vision::track::Tracked;
use crate::estimation::vision::tracking;

const CORNERS_PER_PAIR: usize = 30;
const MIN_PAIRS: usize = 30;
/// The search over all mounts and offsets looks at this many pairs of frames, and the fit at this many.
const SEARCHED_PAIRS: usize = 80;
const FITTED_PAIRS: usize = 1500;
const OFFSETS_MS: std::ops::RangeInclusive<i32> = -200..=200;
/// So many of the best mounts of the search are refined before one is chosen.
const REFINED_STARTS: usize = 4;
/// Nothing is nearer than this.
const MIN_DEPTH_M: f64 = 1.0;

/// Corners as unit rays in two successive frames.
struct Pair {
    times: [Time; 2],
    rays: Vec<[Vec3; 2]>,
}

/// A rotation of the camera's mount and an offset of its clock.
struct Trial {
    rotation: Rotation,
    offset_s: f64,
}

impl Trial {
    fn plus(&self, step: &SVector<f64, 4>) -> Self {
        Self { rotation: Rotation::from_scaled_axis(step.xyz()) * self.rotation, offset_s: self.offset_s + step.w }
    }
}

#[derive(Default)]
pub struct CornerFlow {
    last: Option<Tracked>,
    pairs: Vec<Pair>,
}

impl CornerFlow {
    pub fn push(&mut self, camera: &CameraModel, frame: Arc<Frame>) {
        if self.pairs.len() >= FITTED_PAIRS {
            return;
        }
        let last = self.last.take().filter(|last| last.time() < frame.time);
        let tracked = self.last.insert(tracking::track(camera, frame, last.as_ref(), None));
        let Some(last) = last else { return };
        let shared = last
            .tracks
            .iter()
            .merge_join_by(&tracked.tracks, |a, b| a.id.cmp(&b.id))
            .filter_map(|either| either.both());
        let rays: Vec<_> = shared.map(|(a, b)| [a, b].map(|track| track.ray.push(1.0).normalize())).collect();
        if rays.len() >= CORNERS_PER_PAIR {
            self.pairs.push(Pair {
                times: [last.time(), tracked.time()],
                rays: rays.iter().step_by(rays.len() / CORNERS_PER_PAIR).copied().collect(),
            });
        }
    }

    /// The lever arm of `guess` is kept. `None` if too few frames lie within `body`, which must be dense.
    pub fn calibrate(&self, body: &Poses, guess: &Pose) -> Option<Calibrated> {
        let is_within =
            |pair: &&Pair| body.at(pair.times[0].plus(-0.3)).and(body.at(pair.times[1].plus(0.3))).is_some();
        let pairs =
            Some(self.pairs.iter().filter(is_within).collect::<Vec<_>>()).filter(|pairs| pairs.len() >= MIN_PAIRS)?;
        let few: Vec<&Pair> = pairs.iter().step_by(pairs.len().div_ceil(SEARCHED_PAIRS)).copied().collect();
        let mounted = |rotation: &Rotation| se3::pose(guess.translation.vector, *rotation);
        let cost = |trial: &Trial| {
            let errors = errors(&few, body, &mounted(&trial.rotation), trial.offset_s);
            errors.iter().map(|error| (error.abs() + 1e-3).ln()).sum::<f64>()
        };
        let refine = |pairs: &[&Pair], start: &Trial| {
            least_squares::solve(&SVector::from([1.0, 1.0, 1.0, 0.05]), |step| {
                let trial = start.plus(step);
                vec![errors(pairs, body, &mounted(&trial.rotation), trial.offset_s)]
            })
        };
        let with_best_offset = |rotation: Rotation| {
            least_by(OFFSETS_MS.step_by(10).map(|ms| Trial { rotation, offset_s: f64::from(ms) * 1e-3 }), cost)
        };
        // Every mount whose axes lie along the body's, which leaves none more than 63° away.
        let quarter = |turns: i32| f64::from(turns) * std::f64::consts::FRAC_PI_2;
        let squares = iproduct!(0..4, -1..=1, 0..4)
            .filter(|(roll, pitch, _)| *pitch == 0 || *roll == 0)
            .map(|(roll, pitch, yaw)| Rotation::from_euler_angles(quarter(roll), quarter(pitch), quarter(yaw)));
        let starts = squares
            .chain([guess.rotation])
            .filter_map(with_best_offset)
            .k_smallest_by(REFINED_STARTS, |a, b| cost(a).total_cmp(&cost(b)));
        let refined =
            starts.filter_map(|start| with_best_offset(start.plus(&refine(&few, &start).parameters).rotation));
        let best = least_by(refined, cost)?;
        let solution = refine(&pairs, &best);
        let Trial { rotation, offset_s } = best.plus(&solution.parameters);
        // The corners of one pair share the trajectory's error, so they count as one.
        let sigmas = solution.sigmas * (CORNERS_PER_PAIR as f64).sqrt();
        Some(Calibrated {
            body_from_sensor: mounted(&rotation),
            offset_s,
            turn_sigmas: sigmas.xyz(),
            shift_sigmas: Vec3::zeros(),
            offset_sigma: sigmas.w,
        })
    }
}

/// For each corner, its angle beside the epipolar line, and along it beyond where any depth could put it.
fn errors(pairs: &[&Pair], body: &Poses, body_from_camera: &Pose, offset_s: f64) -> Vec<f64> {
    let of_pair = |pair: &&Pair| {
        let [before, after] =
            pair.times.map(|time| body.at(time.plus(offset_s)).unwrap_or_default() * body_from_camera);
        let motion = after.inv_mul(&before);
        let error = move |[earlier, later]: &[Vec3; 2]| {
            let far = motion.rotation * earlier;
            let shift = motion.translation.vector;
            let parallax = (shift - far * far.dot(&shift)) / MIN_DEPTH_M;
            let along = parallax.try_normalize(1e-9).unwrap_or_else(Vec3::x);
            let seen = later / later.dot(&far).max(0.1) - far;
            let beyond = seen.dot(&along) - seen.dot(&along).clamp(0.0, parallax.norm());
            seen.dot(&far.cross(&along)).hypot(beyond).copysign(seen.dot(&far.cross(&along)))
        };
        pair.rays.iter().map(error).collect::<Vec<_>>()
    };
    pairs.iter().flat_map(of_pair).collect()
}
