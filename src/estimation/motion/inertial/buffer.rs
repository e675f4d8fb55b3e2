//! The recent IMU samples, readable at any instant, with what they show of their own noise and range.

use std::collections::VecDeque;

use super::clipping::Clipping;
use super::noise::{BLOCK_S, BySensor, NoiseMeter};
use crate::estimation::math::{Span, Time, Vec3};
use crate::estimation::measurement::ImuSample;

/// A longer silence is an outage, which interpolation cannot bridge.
const MAX_GAP_S: f64 = 0.06;

#[derive(Clone, Default)]
pub struct ImuBuffer {
    samples: VecDeque<ImuSample>,
    noise: NoiseMeter,
    /// The end of the last block that the noise was measured on.
    measured_until: Time,
    gyro_range: Clipping,
    accel_range: Clipping,
}

impl ImuBuffer {
    /// Samples must come in the order of their times.
    pub fn push(&mut self, sample: ImuSample) {
        if self.newest().is_none_or(|newest| sample.time.since(newest.time) > MAX_GAP_S) {
            self.measured_until = sample.time;
        }
        self.samples.push_back(sample);
        self.gyro_range.observe(&sample.gyro);
        self.accel_range.observe(&sample.accel);
        while sample.time.since(self.measured_until) >= BLOCK_S {
            let block = Span { start: self.measured_until, end: self.measured_until.plus(BLOCK_S) };
            self.mean(block).into_iter().for_each(|mean| self.noise.observe(mean));
            self.measured_until = block.end;
        }
    }

    pub fn samples(&self) -> impl Iterator<Item = &ImuSample> {
        self.samples.iter()
    }

    /// The largest size that each axis has had.
    pub fn extremes(&self) -> ImuSample {
        ImuSample { time: self.measured_until, gyro: self.gyro_range.extremes, accel: self.accel_range.extremes }
    }

    pub(super) fn noise(&self) -> BySensor {
        self.noise.density()
    }

    /// The size of each axis that is at its limit, and zero for the others. No full scale is under `least`.
    pub(super) fn clipped(&self, sample: &ImuSample, least: BySensor) -> ImuSample {
        ImuSample {
            time: sample.time,
            gyro: self.gyro_range.clipped(&sample.gyro, least.gyro),
            accel: self.accel_range.clipped(&sample.accel, least.accel),
        }
    }

    /// Stamped with the middle of `span`.
    pub fn mean(&self, span: Span) -> Option<ImuSample> {
        if span.seconds() <= 0.0 {
            return self.at(span.start);
        }
        let mut mean = ImuSample { time: span.middle(), gyro: Vec3::zeros(), accel: Vec3::zeros() };
        for [from, to] in self.walk(span.start, span.end).array_windows() {
            let share = to.time.since(from.time) / span.seconds() / 2.0;
            mean.gyro += (from.gyro + to.gyro) * share;
            mean.accel += (from.accel + to.accel) * share;
        }
        self.newest().and(Some(mean))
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
        let (first, last) = (self.first_after(span.start), self.first_after(span.end.max(span.start)));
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
