//! How far an estimated trajectory is from the truth.

use serde::Serialize;

use crate::estimation::math::kabsch::best_motion;
use crate::estimation::math::{self, Pose, Poses, Time, Vec3, se3};

/// KITTI starts a segment at every tenth frame, which is every second.
const UNTIMED_STRIDE: usize = 10;
/// On a shorter path, segments are a tenth of KITTI's 100 to 800 m.
const SHORT_PATH_M: f64 = 300.0;

#[derive(Clone, Debug, Serialize)]
pub struct Score {
    pub poses: usize,
    pub path_m: f64,
    /// KITTI's mean errors over segments. `None` on a path too short for any.
    pub drift_percent: Option<f64>,
    pub drift_deg_per_100m: Option<f64>,
    pub segments: usize,
    pub shortest_segment_m: f64,
    /// RMS error of position after the best rigid alignment.
    pub absolute_m: f64,
    /// RMS errors of the motion over one second, or ten frames where there are no times.
    pub relative_m: Option<f64>,
    pub relative_deg: Option<f64>,
    /// RMS angle between the two files' ideas of "up" as the body sees it, with no alignment. `None` for a KITTI
    /// file, whose world is not level.
    pub tilt_deg: Option<f64>,
}

/// The estimate and the truth at one instant.
#[derive(Clone, Copy)]
pub struct PosePair {
    pub estimate: Pose,
    pub truth: Pose,
}

impl PosePair {
    fn tilt_deg(&self) -> f64 {
        let [estimated, true_up] = [self.estimate, self.truth].map(|pose| pose.rotation.inverse() * Vec3::z());
        estimated.cross(&true_up).norm().atan2(estimated.dot(&true_up)).to_degrees()
    }
}

/// A stretch of the true path, with the error of the estimate's motion through it.
struct Segment {
    error: Pose,
    length_m: f64,
}

/// By how much a motion is off.
struct MotionError {
    metres: f64,
    degrees: f64,
}

impl MotionError {
    fn of(error: &Pose) -> Self {
        Self {
            metres: error.translation.vector.norm(),
            degrees: se3::rotation_vector(&error.rotation).norm().to_degrees(),
        }
    }
}

/// Pairs by time when both have times, and line by line otherwise.
pub fn score(estimate: &Poses, truth: &Poses) -> Result<Score, String> {
    let timed = !estimate.times.is_empty() && !truth.times.is_empty();
    let pairs: Vec<PosePair> = if timed {
        pair_by_time(estimate, truth).map(|(_, pair)| pair).collect()
    } else if estimate.poses.len() == truth.poses.len() {
        estimate.poses.iter().zip(&truth.poses).map(|(&estimate, &truth)| PosePair { estimate, truth }).collect()
    } else {
        return Err(format!(
            "a KITTI file has no times, so both need a line for each frame, but they have {} and {} poses",
            estimate.poses.len(),
            truth.poses.len()
        ));
    };
    if pairs.len() < 2 {
        return Err("the two share fewer than two instants. Give both in seconds on the same clock".into());
    }
    let tilt_deg = rms(pairs.iter().map(PosePair::tilt_deg)).filter(|_| timed);
    Ok(Score { tilt_deg, ..score_pairs(&pairs, stride_of(estimate)) })
}

/// How many poses make a second.
fn stride_of(estimate: &Poses) -> usize {
    let mut steps_s: Vec<f64> = estimate.times.array_windows().map(|[earlier, later]| later.since(*earlier)).collect();
    math::quantile(&mut steps_s, 0.5).map_or(UNTIMED_STRIDE, |step_s| (step_s.recip().round() as usize).max(1))
}

/// Where the end of each segment is from the truth's, for each metre of it. Drift is their mean size.
pub fn segment_misses(estimate: &Poses, truth: &Poses) -> Vec<Vec3> {
    let pairs: Vec<PosePair> = pair_by_time(estimate, truth).map(|(_, pair)| pair).collect();
    let miss = |Segment { error, length_m }: Segment| error.translation.vector / length_m;
    segments(&pairs, &travelled(&pairs), stride_of(estimate)).into_iter().map(miss).collect()
}

/// Each pose of the estimate that the truth covers.
pub fn pair_by_time(estimate: &Poses, truth: &Poses) -> impl Iterator<Item = (Time, PosePair)> {
    let timed = estimate.times.iter().zip(&estimate.poses);
    timed.filter_map(|(&time, &estimate)| Some((time, PosePair { estimate, truth: truth.at(time)? })))
}

/// The length of the true path up to each pair.
fn travelled(pairs: &[PosePair]) -> Vec<f64> {
    let mut travelled = vec![0.0];
    for [earlier, later] in pairs.array_windows() {
        travelled.push(
            travelled[travelled.len() - 1] + (later.truth.translation.vector - earlier.truth.translation.vector).norm(),
        );
    }
    travelled
}

fn motion_error(first: &PosePair, last: &PosePair) -> Pose {
    first.estimate.inv_mul(&last.estimate).inv_mul(&first.truth.inv_mul(&last.truth))
}

fn shortest_segment_m(travelled: &[f64]) -> f64 {
    if travelled[travelled.len() - 1] < SHORT_PATH_M { 10.0 } else { 100.0 }
}

fn segments(pairs: &[PosePair], travelled: &[f64], stride: usize) -> Vec<Segment> {
    let mut segments = Vec::new();
    for first in (0..pairs.len()).step_by(stride) {
        for length_m in (1..=8).map(|multiple| f64::from(multiple) * shortest_segment_m(travelled)) {
            let last = pairs.get(travelled.partition_point(|&metres| metres <= travelled[first] + length_m));
            segments.extend(last.map(|last| Segment { error: motion_error(&pairs[first], last), length_m }));
        }
    }
    segments
}

fn score_pairs(pairs: &[PosePair], stride: usize) -> Score {
    let travelled = travelled(pairs);
    let for_each_metre = |Segment { error, length_m }: Segment| {
        let MotionError { metres, degrees } = MotionError::of(&error);
        MotionError { metres: metres / length_m, degrees: degrees / length_m }
    };
    let segments: Vec<_> = segments(pairs, &travelled, stride).into_iter().map(for_each_metre).collect();
    let later = pairs.iter().skip(stride);
    let relative: Vec<_> =
        pairs.iter().zip(later).map(|(first, last)| MotionError::of(&motion_error(first, last))).collect();
    let truth_from_estimate = alignment(pairs);
    let misses = pairs.iter().map(|PosePair { estimate, truth }| {
        ((truth_from_estimate * estimate).translation.vector - truth.translation.vector).norm()
    });
    Score {
        poses: pairs.len(),
        path_m: travelled[travelled.len() - 1],
        drift_percent: mean(segments.iter().map(|error| 100.0 * error.metres)),
        drift_deg_per_100m: mean(segments.iter().map(|error| 100.0 * error.degrees)),
        segments: segments.len(),
        shortest_segment_m: shortest_segment_m(&travelled),
        absolute_m: rms(misses).unwrap_or(0.0),
        relative_m: rms(relative.iter().map(|error| error.metres)),
        relative_deg: rms(relative.iter().map(|error| error.degrees)),
        tilt_deg: None,
    }
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> Option<f64> {
    let count = values.len();
    (count > 0).then(|| values.sum::<f64>() / count as f64)
}

fn rms(values: impl ExactSizeIterator<Item = f64>) -> Option<f64> {
    mean(values.map(|value| value * value)).map(f64::sqrt)
}

/// The rigid motion that best carries the estimate's positions onto the truth's.
pub fn alignment(pairs: &[PosePair]) -> Pose {
    let (estimate, truth): (Vec<Vec3>, Vec<Vec3>) =
        pairs.iter().map(|pair| (pair.estimate.translation.vector, pair.truth.translation.vector)).unzip();
    best_motion(&estimate, &truth)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::{Time, Twist};

    fn path(pose_at: impl Fn(f64) -> Pose) -> Poses {
        let mut poses = Poses::default();
        (0..1000).map(|step| f64::from(step) / 10.0).for_each(|t| poses.push(Time(0).plus(t), pose_at(t)));
        poses
    }

    #[test]
    fn another_world_frame_is_no_error() {
        let helix = |t: f64| se3::exp(&(Twist::new(10.0, 0.0, 0.3, 0.0, 0.0, 0.05) * t));
        let score = score(&path(|t| se3::exp(&Twist::repeat(1.0)) * helix(t)), &path(helix)).unwrap();
        assert!(score.absolute_m < 1e-6 && score.drift_percent.unwrap() < 1e-6 && score.relative_deg.unwrap() < 1e-6);
    }

    #[test]
    fn a_world_that_is_not_level_shows_only_in_the_tilt() {
        let circle = |t: f64| se3::exp(&(Twist::new(10.0, 0.0, 0.0, 0.0, 0.0, 0.05) * t));
        for (turn, tilt_deg) in [(Vec3::y(), 5.0), (Vec3::z(), 0.0)] {
            let score = score(&path(|t| Pose::rotation(turn * 5f64.to_radians()) * circle(t)), &path(circle)).unwrap();
            assert!(score.absolute_m < 1e-6 && (score.tilt_deg.unwrap() - tilt_deg).abs() < 1e-6, "{score:?}");
        }
    }

    #[test]
    fn a_scale_error_is_its_own_drift() {
        let score =
            score(&path(|t| Pose::translation(10.2 * t, 0.0, 0.0)), &path(|t| Pose::translation(10.0 * t, 0.0, 0.0)))
                .unwrap();
        assert!((score.drift_percent.unwrap() - 2.0).abs() < 0.02 && (score.relative_m.unwrap() - 0.2).abs() < 1e-9);
    }
}
