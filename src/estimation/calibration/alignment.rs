//! The IMU's rotation and clock offset against a trajectory, in closed form and from no guess.

use super::stretch::Stretch;
use crate::estimation::math::{Mat3, Rotation, Span, Time, TimedPose, Vec3, least_by, se3};
use crate::estimation::measurement::ImuSample;

/// Offsets up to this size are tried, in these steps.
pub const MAX_OFFSET_S: f64 = 0.5;
const OFFSET_STEP_S: f64 = 0.004;
/// Accelerations are differences over this many poses each way, since one step would be mostly noise.
const STRIDE: usize = 3;
/// An error of 1 m/s² counts like one of this many rad/s.
const ACCEL_WEIGHT: f64 = 0.05;

/// The running integral of the gyro's or the accelerometer's readings, which gives a mean over any span at once.
struct Integral {
    times: Vec<Time>,
    sums: Vec<Vec3>,
}

impl Integral {
    fn of(samples: &[ImuSample], reading: fn(&ImuSample) -> Vec3) -> Self {
        let mut sum = Vec3::zeros();
        let step = |[before, after]: &[ImuSample; 2]| {
            sum += (reading(before) + reading(after)) * (after.time.since(before.time) / 2.0);
            (after.time, sum)
        };
        let (times, sums) = samples.array_windows().map(step).unzip();
        Self { times, sums }
    }

    /// With `offset_s` added to the samples' stamps.
    fn mean(&self, span: Span, offset_s: f64) -> Vec3 {
        let at = |time: Time| {
            let later = self.times.partition_point(|known| *known < time).clamp(1, self.times.len() - 1);
            let (before, after) = (self.times[later - 1], self.times[later]);
            self.sums[later - 1].lerp(&self.sums[later], time.since(before) / after.since(before).max(1e-9))
        };
        (at(span.end.plus(-offset_s)) - at(span.start.plus(-offset_s))) / span.seconds()
    }
}

/// The trajectory's mean rate of turn over a span, in the body's axes.
struct Rate {
    span: Span,
    in_body: Vec3,
}

/// The trajectory's mean acceleration over a span.
struct Acceleration {
    span: Span,
    world_from_body: Rotation,
    in_world: Vec3,
}

/// What the IMU read, and what the trajectory says that it should have.
struct Comparison {
    read: Vec3,
    expected: Vec3,
}

/// An IMU's readings beside a trajectory.
pub struct Alignment {
    gyro: Integral,
    accel: Integral,
    rates: Vec<Rate>,
    accelerations: Vec<Acceleration>,
}

impl Alignment {
    /// `None` if the samples cover fewer poses than `min_poses`.
    pub fn new(stretch: &Stretch, samples: &[ImuSample], min_poses: usize) -> Option<Self> {
        let covered = samples.get(1)?.time.plus(MAX_OFFSET_S)..samples.last()?.time.plus(-MAX_OFFSET_S);
        let poses: Vec<TimedPose> = stretch.iter().filter(|one| covered.contains(&one.time)).copied().collect();
        let rate = |[a, b]: &[TimedPose; 2]| Rate {
            span: Span { start: a.time, end: b.time },
            in_body: se3::angular(&se3::between(&a.pose, &b.pose)) / b.time.since(a.time),
        };
        let velocity = |from: TimedPose, to: TimedPose| {
            (to.pose.translation.vector - from.pose.translation.vector) / to.time.since(from.time)
        };
        let acceleration = |poses: &[TimedPose]| {
            let [a, b, c] = [poses[0], poses[STRIDE], poses[2 * STRIDE]];
            let seconds = c.time.since(a.time) / 2.0;
            Acceleration {
                span: Span { start: b.time.plus(-0.7 * seconds), end: b.time.plus(0.7 * seconds) },
                world_from_body: b.pose.rotation,
                in_world: (velocity(b, c) - velocity(a, b)) / seconds,
            }
        };
        (poses.len() >= min_poses).then(|| Self {
            gyro: Integral::of(samples, |sample| sample.gyro),
            accel: Integral::of(samples, |sample| sample.accel),
            rates: poses.array_windows().map(rate).collect(),
            accelerations: poses.windows(2 * STRIDE + 1).map(acceleration).collect(),
        })
    }

    /// The RMS rate by the gyro.
    pub fn gyro_rate(&self) -> f64 {
        self.rms_rate(|rate| self.gyro.mean(rate.span, 0.0))
    }

    /// The same by the trajectory.
    pub fn trajectory_rate(&self) -> f64 {
        self.rms_rate(|rate| rate.in_body)
    }

    fn rms_rate(&self, value: impl Fn(&Rate) -> Vec3) -> f64 {
        (self.rates.iter().map(|rate| value(rate).norm_squared()).sum::<f64>() / self.rates.len() as f64).sqrt()
    }

    /// Of the gyro. Each side is less its mean, which takes out the bias.
    fn rate_pairs(&self, offset_s: f64) -> Vec<Comparison> {
        let compare = |rate: &Rate| Comparison { read: self.gyro.mean(rate.span, offset_s), expected: rate.in_body };
        centred(self.rates.iter().map(compare).collect())
    }

    /// The same for the accelerometer. Gravity is what `body_from_imu` makes of the mean reading.
    fn force_pairs(&self, body_from_imu: &Rotation, offset_s: f64) -> Vec<Comparison> {
        let read = |one: &Acceleration| self.accel.mean(one.span, offset_s);
        let ups = self.accelerations.iter().map(|one| one.world_from_body * body_from_imu * read(one) - one.in_world);
        let up = ups.sum::<Vec3>() / self.accelerations.len() as f64;
        let compare = |one: &Acceleration| Comparison {
            read: read(one) * ACCEL_WEIGHT,
            expected: one.world_from_body.inverse() * (one.in_world + up) * ACCEL_WEIGHT,
        };
        centred(self.accelerations.iter().map(compare).collect())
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
        // The misfit under the best rotation or reflection, so that a mirrored IMU's clock is found too.
        let cost = |offset_s: f64| {
            let pairs = self.rate_pairs(offset_s);
            let fit =
                correlation(&pairs).try_svd(false, false, 1e-12, 200).map_or(0.0, |svd| svd.singular_values.sum());
            pairs.iter().map(|pair| pair.read.norm_squared()).sum::<f64>() - 2.0 * fit
        };
        let steps = (MAX_OFFSET_S / OFFSET_STEP_S) as i32;
        least_by((-steps..=steps).map(|step| f64::from(step) * OFFSET_STEP_S), |offset_s| cost(*offset_s))
            .unwrap_or(0.0)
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
        let best = |pairs: &[Comparison]| misfit(pairs, &se3::best_rotation(&correlation(pairs)));
        let mirrored: Vec<Comparison> = pairs.iter().map(|pair| Comparison { read: -pair.read, ..*pair }).collect();
        best(&mirrored) < 0.4 * best(&pairs)
    }
}

fn centred(pairs: Vec<Comparison>) -> Vec<Comparison> {
    let mean = |part: fn(&Comparison) -> Vec3| pairs.iter().map(part).sum::<Vec3>() / pairs.len() as f64;
    let (read, expected) = (mean(|pair| pair.read), mean(|pair| pair.expected));
    pairs.iter().map(|pair| Comparison { read: pair.read - read, expected: pair.expected - expected }).collect()
}

fn correlation(pairs: &[Comparison]) -> Mat3 {
    pairs.iter().map(|Comparison { read, expected }| expected * read.transpose()).sum()
}

fn misfit(pairs: &[Comparison], body_from_imu: &Rotation) -> f64 {
    (pairs.iter().map(|Comparison { read, expected }| (body_from_imu * read - expected).norm_squared()).sum::<f64>()
        / pairs.len() as f64)
        .sqrt()
}
