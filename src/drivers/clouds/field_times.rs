//! Point times from a cloud's time field, which may be in any unit, count from any origin, and have strays.

use itertools::Itertools;

use super::cloud::{Cloud, is_return, sample};
use crate::estimation::math::{Span, Time, Vec3f, least_by, quantile};
use crate::estimation::measurement::{PointBatch, Points, SWEEP_S, Turn};

const UNITS_S: [f64; 4] = [1.0, 1e-3, 1e-6, 1e-9];
/// The slowest two-axis scanners take a few seconds for a sweep.
pub const MAX_SWEEP_S: f64 = 10.0;
/// A narrow view fills this share of a turn at least, and clouds that overlap hold this many periods at most.
const LEAST_SHARE: f64 = 0.05;
const MOST_PERIODS: f64 = 4.5;
/// A cloud may last this many times as long as usual. Times beyond that are strays.
const LONGEST: f64 = 1.25;
/// Where nothing is usual yet, it may last this many times as long as its densest half.
const HALVES: f64 = 6.0;
const SAMPLE: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimeField {
    /// Negative where the times count backwards.
    pub unit_s: f64,
    pub longest_s: f64,
}

/// The times of one cloud.
pub struct FieldTimes {
    /// The first, from the field's origin.
    pub first_s: f64,
    pub seconds: f64,
    /// From the first. NaN for a stray, which so is not used.
    pub times_s: Vec<f32>,
    pub strays: u64,
}

impl TimeField {
    /// `None` unless most of the clouds, which come `period_s` apart, have times that differ.
    pub fn of(clouds: &[Cloud], period_s: f64) -> Option<Self> {
        let length = |cloud: &Cloud| {
            let sorted = sorted_sample(&cloud.points, cloud.times.as_ref()?);
            densest(&sorted, HALVES * densest_half(&sorted)?).map(|[first, last]| last - first)
        };
        let mut lengths = clouds.iter().filter_map(length).collect_vec();
        let with_returns = clouds.iter().filter(|cloud| sample(&cloud.points, SAMPLE).nth(1).is_some()).count();
        let length = quantile(&mut lengths, 0.5).filter(|_| 2 * lengths.len() > with_returns)?;
        let plausible_s = LEAST_SHARE * period_s.min(SWEEP_S)..(MOST_PERIODS * period_s).min(MAX_SWEEP_S);
        let usual_units = UNITS_S.into_iter().filter(|unit_s| plausible_s.contains(&(length * unit_s)));
        let usual = least_by(usual_units, |unit_s| (length * unit_s / period_s).ln().abs());
        // Some programs give each point's share of the sweep, or its column.
        let unit_s = usual.unwrap_or(period_s / length);
        Some(Self { unit_s, longest_s: (LONGEST * period_s.max(length * unit_s)).min(MAX_SWEEP_S) })
    }

    pub fn has_usual_unit(self) -> bool {
        UNITS_S.contains(&self.unit_s.abs())
    }

    /// `None` if most of the times are equal or astray.
    pub fn read(self, points: &Points, times: &[f64]) -> Option<FieldTimes> {
        let width = self.longest_s / self.unit_s.abs();
        let sorted = sorted_sample(points, times);
        densest_half(&sorted).filter(|half| *half <= width)?;
        let [low, high] = densest(&sorted, width)?;
        let slack = (width - (high - low)) / 2.0;
        let is_near = |time: &f64| (low - slack..=high + slack).contains(time);
        let mut least = f64::INFINITY;
        let mut most = f64::NEG_INFINITY;
        let mut strays = 0;
        for (x, y, z, time) in itertools::izip!(&points.x, &points.y, &points.z, times) {
            let has_return = is_return(&Vec3f::new(*x, *y, *z));
            let counts = has_return & is_near(time);
            strays += u64::from(has_return & !counts);
            least = if counts & (*time < least) { *time } else { least };
            most = if counts & (*time > most) { *time } else { most };
        }
        let first = if self.unit_s > 0.0 { least } else { most };
        let from_first = |time: &f64| if is_near(time) { ((time - first) * self.unit_s) as f32 } else { f32::NAN };
        Some(FieldTimes {
            first_s: first * self.unit_s,
            seconds: (most - least) * self.unit_s.abs(),
            times_s: times.iter().map(from_first).collect(),
            strays,
        })
    }
}

impl FieldTimes {
    /// Whether they are on the clock of `stamp`, and do not count from it.
    pub fn are_dates(&self, stamp: Time) -> bool {
        let stamp_s = stamp.since(Time(0));
        (self.first_s - stamp_s).abs() < self.seconds + 0.5 && stamp_s > 2.0 * self.seconds + 1.0
    }

    pub fn start(&self, stamp: Time) -> Time {
        if self.are_dates(stamp) {
            Time(0).plus(self.first_s)
        } else if self.first_s.abs() < 2.0 * self.seconds + SWEEP_S {
            stamp.plus(self.first_s)
        } else {
            // They are on the sensor's own clock.
            stamp
        }
    }
}

/// Of returns only, since drivers leave anything in the time of a beam with none.
fn sorted_sample(points: &Points, times: &[f64]) -> Vec<f64> {
    let sampled = sample(points, SAMPLE).filter_map(|(index, _)| times.get(index).copied());
    sampled.filter(|time| time.is_finite()).sorted_by(f64::total_cmp).collect()
}

/// The least width that holds over half of the values. `None` if that is zero, as with dates in 32-bit floats.
fn densest_half(sorted: &[f64]) -> Option<f64> {
    let widths = sorted.iter().zip(sorted.get(sorted.len() / 2..)?).map(|(low, high)| high - low);
    widths.reduce(f64::min).filter(|width| *width > 0.0)
}

/// The first and the last of the most values that `width` holds.
fn densest(sorted: &[f64], width: f64) -> Option<[f64; 2]> {
    let from = |first: usize| first..sorted.partition_point(|value| *value <= sorted[first] + width);
    let most = (0..sorted.len()).map(from).max_by_key(ExactSizeIterator::len)?;
    Some([sorted[most.start], sorted[most.end - 1]])
}

/// Fills in a batch whose span starts at its stamp, where the times are known to be seconds from that.
pub fn set_stated_times(batch: &mut PointBatch, times_s: &[f32]) -> Result<(), String> {
    if times_s.len() != batch.points.len() {
        return Err(format!("it has {} points and {} times. Give a time for each", batch.points.len(), times_s.len()));
    }
    let of_returns = || {
        let timed = batch.points.iter().zip(times_s);
        timed.filter(|(point, _)| is_return(&point.position)).map(|(_, time_s)| *time_s)
    };
    let is_possible = |time_s: &f32| f64::from(time_s.abs()) <= MAX_SWEEP_S;
    if let Some(stray) = of_returns().find(|time_s| !is_possible(time_s)) {
        return Err(format!("a point's time is {stray}. Give seconds from the stamp, within {MAX_SWEEP_S} of it"));
    }
    let of_blind_cloud = || times_s.iter().copied().filter(is_possible).minmax().into_option();
    let (first_s, last_s) = of_returns().minmax().into_option().or_else(of_blind_cloud).unwrap_or_default();
    let times = times_s.iter().copied().map(f64::from).collect_vec();
    let half_s = densest_half(&sorted_sample(&batch.points, &times)).unwrap_or(0.0);
    let field = TimeField { unit_s: 1.0, longest_s: (HALVES * half_s).max(MOST_PERIODS * SWEEP_S) };
    let seconds = f64::from(last_s) - f64::from(first_s);
    let without_strays = (seconds > field.longest_s).then(|| field.read(&batch.points, &times)).flatten();
    let read = without_strays.unwrap_or_else(|| FieldTimes {
        first_s: first_s.into(),
        seconds,
        times_s: times_s.iter().map(|time_s| time_s - first_s).collect(),
        strays: 0,
    });
    let stamp = batch.span.start;
    batch.span = Span { start: stamp.plus(read.first_s), end: stamp.plus(read.first_s + read.seconds) };
    batch.points.time_s = read.times_s;
    batch.turn = Turn::Unknown;
    Ok(())
}
