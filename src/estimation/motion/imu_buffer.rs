//! The recent IMU samples, readable at any instant.

use std::collections::VecDeque;

use crate::estimation::math::{Span, Time};
use crate::estimation::measurement::ImuSample;

/// A longer silence is an outage, which interpolation cannot bridge.
pub const MAX_GAP_S: f64 = 0.06;

#[derive(Clone, Default)]
pub struct ImuBuffer {
    samples: VecDeque<ImuSample>,
}

impl ImuBuffer {
    /// Samples must come in the order of their times.
    pub fn push(&mut self, sample: ImuSample) {
        self.samples.push_back(sample);
    }

    pub fn newest(&self) -> Option<&ImuSample> {
        self.samples.back()
    }

    pub fn forget_before(&mut self, time: Time) {
        self.samples.drain(..self.first_after(time).saturating_sub(1));
    }

    fn first_after(&self, time: Time) -> usize {
        self.samples.partition_point(|sample| sample.time <= time)
    }

    /// Whether there is no outage in `span`.
    pub fn covers(&self, span: Span) -> bool {
        let (first, last) = (self.first_after(span.start), self.first_after(span.end));
        let mut times: Vec<Time> =
            self.samples.range(first.saturating_sub(1)..last).map(|sample| sample.time).collect();
        let begins = times.first().is_some_and(|time| time.since(span.start) < MAX_GAP_S / 2.0);
        times.push(self.samples.get(last).map_or(span.end, |next| next.time));
        begins && times.array_windows().all(|[earlier, later]| later.since(*earlier) < MAX_GAP_S)
    }

    /// Interpolated between samples, and held beyond them.
    pub fn at(&self, time: Time) -> Option<ImuSample> {
        let later = self.first_after(time);
        let before = self.samples.get(later.saturating_sub(1))?;
        let after = self.samples.get(later).unwrap_or(before);
        let share =
            if after.time > before.time { time.since(before.time) / after.time.since(before.time) } else { 0.0 };
        Some(ImuSample {
            time,
            gyro: before.gyro.lerp(&after.gyro, share),
            accel: before.accel.lerp(&after.accel, share),
        })
    }

    /// Readings from one instant to another, either way in time: both ends and every sample between.
    pub fn walk(&self, from: Time, to: Time) -> Vec<ImuSample> {
        let (early, late) = (from.min(to), from.max(to));
        let between = self.samples.range(self.first_after(early)..).take_while(|sample| sample.time < late).copied();
        let mut readings: Vec<_> = self.at(early).into_iter().chain(between).chain(self.at(late)).collect();
        if to < from {
            readings.reverse();
        }
        readings
    }
}
