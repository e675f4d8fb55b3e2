//! The IMU's rotation and clock offset against a trajectory, in closed form and from no guess.

use super::Track;
use crate::math::{Mat3, Rotation, Time, Vec2, Vec3, se3};
use crate::sensor::ImuSample;

/// Offsets up to this size are tried, in these steps.
pub const MAX_OFFSET_S: f64 = 0.5;
const OFFSET_STEP_S: f64 = 0.004;
/// Accelerations are differences over this many poses each way, since one step would be mostly noise.
const STRIDE: usize = 3;
/// An error of 1 m/s² counts like one of this many rad/s.
const ACCEL_WEIGHT: f64 = 0.05;
const MIN_POSES: usize = 30;

/// Running integrals of the readings, which give a mean over any span at once.
struct Integrals(Vec<(Time, [Vec3; 2])>);

impl Integrals {
    fn of(samples: &[ImuSample]) -> Self {
        let mut sums = [Vec3::zeros(); 2];
        let step = |[before, after]: &[ImuSample; 2]| {
            let half_s = after.time.since(before.time) / 2.0;
            sums = [sums[0] + (before.gyro + after.gyro) * half_s, sums[1] + (before.accel + after.accel) * half_s];
            (after.time, sums)
        };
        Self(samples.array_windows().map(step).collect())
    }

    /// Of the gyro (0) or the accelerometer (1), with `offset_s` added to their stamps.
    fn mean(&self, sensor: usize, [start, end]: [Time; 2], offset_s: f64) -> Vec3 {
        let at = |time: Time| {
            let later = self.0.partition_point(|(known, _)| *known < time).clamp(1, self.0.len() - 1);
            let before = &self.0[later - 1];
            let after = &self.0[later];
            before.1[sensor].lerp(&after.1[sensor], time.since(before.0) / after.0.since(before.0).max(1e-9))
        };
        (at(end.plus(-offset_s)) - at(start.plus(-offset_s))) / end.since(start)
    }
}

/// What the trajectory says the IMU should have read.
pub struct Alignment {
    integrals: Integrals,
    /// Each span with the mean rate in it, in the body's axes.
    rates: Vec<([Time; 2], Vec3)>,
    /// Each span with the attitude and the acceleration in the world.
    accelerations: Vec<([Time; 2], Rotation, Vec3)>,
}

impl Alignment {
    /// `None` if the two overlap for under three seconds or so.
    pub fn new(track: &Track, samples: &[ImuSample]) -> Option<Self> {
        let first = samples.get(1)?.time.plus(MAX_OFFSET_S);
        let last = samples.last()?.time.plus(-MAX_OFFSET_S);
        let track: Vec<_> = track.iter().filter(|(time, _)| (first..last).contains(time)).collect();
        let rate =
            |[a, b]: &[&(Time, se3::Pose); 2]| ([a.0, b.0], se3::angular(&se3::between(&a.1, &b.1)) / b.0.since(a.0));
        let acceleration = |poses: &[&(Time, se3::Pose)]| {
            let [a, b, c] = [poses[0], poses[STRIDE], poses[2 * STRIDE]];
            let velocity = |from: &(Time, se3::Pose), to: &(Time, se3::Pose)| {
                (to.1.translation.vector - from.1.translation.vector) / to.0.since(from.0)
            };
            let seconds = c.0.since(a.0) / 2.0;
            (
                [b.0.plus(-0.7 * seconds), b.0.plus(0.7 * seconds)],
                b.1.rotation,
                (velocity(b, c) - velocity(a, b)) / seconds,
            )
        };
        (track.len() >= MIN_POSES).then(|| Self {
            integrals: Integrals::of(samples),
            rates: track.array_windows().map(rate).collect(),
            accelerations: track.windows(2 * STRIDE + 1).map(acceleration).collect(),
        })
    }

    /// The RMS rate by the gyro, and by the trajectory.
    pub fn rate_sizes(&self) -> (f64, f64) {
        let squares = self
            .rates
            .iter()
            .map(|(span, rate)| Vec2::new(self.integrals.mean(0, *span, 0.0).norm_squared(), rate.norm_squared()));
        let rms = (squares.sum::<Vec2>() / self.rates.len() as f64).map(f64::sqrt);
        (rms.x, rms.y)
    }

    /// What the gyro read and what the trajectory says, each less its mean, which takes out the bias.
    fn rate_pairs(&self, offset_s: f64) -> Vec<(Vec3, Vec3)> {
        centred(self.rates.iter().map(|(span, rate)| (self.integrals.mean(0, *span, offset_s), *rate)).collect())
    }

    /// The same for the accelerometer. Gravity is what `body_from_imu` makes of the mean reading.
    fn force_pairs(&self, body_from_imu: &Rotation, offset_s: f64) -> Vec<(Vec3, Vec3)> {
        let read = |span: &[Time; 2]| self.integrals.mean(1, *span, offset_s);
        let up = self
            .accelerations
            .iter()
            .map(|(span, attitude, acceleration)| attitude * body_from_imu * read(span) - acceleration)
            .sum::<Vec3>()
            / self.accelerations.len() as f64;
        let pair = |(span, attitude, acceleration): &([Time; 2], Rotation, Vec3)| {
            (read(span) * ACCEL_WEIGHT, attitude.inverse() * (acceleration + up) * ACCEL_WEIGHT)
        };
        centred(self.accelerations.iter().map(pair).collect())
    }

    pub fn rate_misfit(&self, body_from_imu: &Rotation, offset_s: f64) -> f64 {
        misfit(&self.rate_pairs(offset_s), body_from_imu)
    }

    pub fn misfit(&self, body_from_imu: &Rotation, offset_s: f64) -> f64 {
        self.rate_misfit(body_from_imu, offset_s)
            .hypot(misfit(&self.force_pairs(body_from_imu, offset_s), body_from_imu))
    }

    /// The seconds to add to the IMU's stamps.
    pub fn offset_s(&self) -> f64 {
        let steps = (MAX_OFFSET_S / OFFSET_STEP_S) as i32;
        let scored = (-steps..=steps).map(|step| f64::from(step) * OFFSET_STEP_S).map(|offset_s| {
            let pairs = self.rate_pairs(offset_s);
            // A mirrored IMU's clock is found too.
            let correlation = correlation(&pairs);
            (
                pairs.iter().map(|pair| pair.0.norm_squared()).sum::<f64>()
                    - 2.0 * correlation.try_svd(false, false, 1e-12, 200).map_or(0.0, |svd| svd.singular_values.sum()),
                offset_s,
            )
        });
        scored.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0.0, |(_, offset_s)| offset_s)
    }

    /// A car turns only about its vertical, so its accelerations must give the rest.
    pub fn rotation(&self, offset_s: f64) -> Rotation {
        let of_rates = correlation(&self.rate_pairs(offset_s));
        (0..3).fold(se3::best_rotation(&of_rates), |rotation, _| {
            se3::best_rotation(&(of_rates + correlation(&self.force_pairs(&rotation, offset_s))))
        })
    }

    /// Whether the rates fit far better with one axis reversed.
    pub fn is_mirrored(&self, offset_s: f64) -> bool {
        let pairs = self.rate_pairs(offset_s);
        let best = |pairs: &[(Vec3, Vec3)]| misfit(pairs, &se3::best_rotation(&correlation(pairs)));
        best(&pairs.iter().map(|(read, true_rate)| (-read, *true_rate)).collect::<Vec<_>>()) < 0.4 * best(&pairs)
    }
}

fn centred(pairs: Vec<(Vec3, Vec3)>) -> Vec<(Vec3, Vec3)> {
    let mean = |part: fn(&(Vec3, Vec3)) -> Vec3| pairs.iter().map(part).sum::<Vec3>() / pairs.len() as f64;
    let (read, expected) = (mean(|pair| pair.0), mean(|pair| pair.1));
    pairs.iter().map(|pair| (pair.0 - read, pair.1 - expected)).collect()
}

fn correlation(pairs: &[(Vec3, Vec3)]) -> Mat3 {
    pairs.iter().map(|(read, expected)| expected * read.transpose()).sum()
}

fn misfit(pairs: &[(Vec3, Vec3)], body_from_imu: &Rotation) -> f64 {
    (pairs.iter().map(|(read, expected)| (body_from_imu * read - expected).norm_squared()).sum::<f64>()
        / pairs.len() as f64)
        .sqrt()
}
