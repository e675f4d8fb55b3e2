//! Which end of its cloud a stamp is at, by when the gyro felt the turns that the lidar saw.
//!
//! Only the sizes of the turns are compared, and only their correlation counts. So no mount or unit need be known.

use itertools::Itertools;

use super::stretch::Tracked;
use crate::drivers::clouds::convention::{Convention, Timing};
use crate::estimation::math::{Span, Time, TimedPose, Vec3, least_by};
use crate::estimation::measurement::{ImuSample, Measurement, SensorId};
use crate::formats::config::Config;
use crate::formats::datasets::layout::Layout;
use crate::formats::recording::playback::{Playback, PlaybackOptions};

/// Samples are read this far beyond the poses.
const MARGIN_S: f64 = 1.5;
const MIN_POSES: usize = 10;
/// A lag is believed if it leaves at most this share of the variance, and the second share of what no lag does.
const GOOD_FIT: f64 = 0.05;
const CLEARLY_BETTER: f64 = 0.2;
/// It must also fit better than lags that are this share of a sweep longer or shorter. Those are the IMU's own.
const NEAR: f64 = 0.3;

/// What to add to the convention's shift, so that a cloud is stamped at whichever end the gyro shows. `None` to leave it.
pub fn lag_s(layout: &Layout, config: &Config, tracked: &Tracked, convention: Convention) -> Option<f64> {
    let Convention { shift_s, period_s, .. } = convention;
    let poses = &tracked.poses;
    // A deskewed cloud may have been moved to the other end of its turn.
    let is_sweep = convention.sweep_s.is_none() && convention.timing != Timing::AtOnce;
    let sweep_s = if is_sweep { tracked.sweep_s } else { period_s };
    let span =
        Span { start: poses.first()?.time.plus(-MARGIN_S), end: poses.get(MIN_POSES..)?.last()?.time.plus(MARGIN_S) };
    let samples = samples(layout, config, span)?;
    let misfit = |lag_s: &f64| misfit(poses, &samples, *lag_s).unwrap_or(1.0);
    let lag_s = least_by([0.0, -sweep_s, sweep_s].map(|other_s| other_s - shift_s), misfit)?;
    let is_least =
        [lag_s - NEAR * sweep_s, lag_s + NEAR * sweep_s].iter().all(|near_s| misfit(&lag_s) < misfit(near_s));
    (is_least && misfit(&lag_s) < GOOD_FIT.min(CLEARLY_BETTER * misfit(&0.0))).then_some(lag_s)
}

/// A fault of the IMU's file is left for the replay to name.
fn samples(layout: &Layout, config: &Config, span: Span) -> Option<Vec<ImuSample>> {
    let mut playback = Playback::open(layout, config, &[SensorId::IMU], PlaybackOptions::default()).ok()?;
    let readings = std::iter::from_fn(|| playback.read().ok().flatten());
    let samples = readings
        .filter_map(|reading| if let Measurement::Imu(sample) = reading.measurement { Some(sample) } else { None });
    Some(samples.skip_while(|sample| sample.time < span.start).take_while(|sample| sample.time < span.end).collect())
}

/// One less the squared correlation between the turns from pose to pose, and the gyro's `lag_s` later.
fn misfit(poses: &[TimedPose], samples: &[ImuSample], lag_s: f64) -> Option<f64> {
    let place = |time: Time| samples.partition_point(|sample| sample.time < time.plus(lag_s));
    let rates = |[one, next]: &[TimedPose; 2]| {
        let within = samples.get(place(one.time)..place(next.time)).filter(|within| !within.is_empty())?;
        let felt = within.iter().map(|sample| sample.gyro).sum::<Vec3>().norm() / within.len() as f64;
        Some((one.pose.rotation.angle_to(&next.pose.rotation) / next.time.since(one.time), felt))
    };
    let (seen, felt): (Vec<f64>, Vec<f64>) = poses.array_windows().filter_map(rates).unzip();
    let centred = |values: &[f64]| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        values.iter().map(|value| value - mean).collect_vec()
    };
    let [seen, felt] = [centred(&seen), centred(&felt)];
    let dot = |one: &[f64], other: &[f64]| one.iter().zip(other).map(|(one, other)| one * other).sum::<f64>();
    let explained = dot(&seen, &felt).max(0.0).powi(2) / (dot(&seen, &seen) * dot(&felt, &felt));
    (seen.len() >= MIN_POSES && explained.is_finite()).then_some(1.0 - explained)
}
