//! What a sensor's readings come to: how many, how often, and with what gaps.

use super::median::Median;
use crate::estimation::math::{Span, Time};
use crate::estimation::measurement::{Measurement, SensorId, SensorKind, SweepCounter};

/// A longer silence is a fault: of an IMU, and of any other sensor.
const IMU_GAP_S: f64 = 0.06;
const GAP_S: f64 = 0.3;
/// A receiver loses a few fixes under every bridge.
const GNSS_GAP_S: f64 = 5.0;
/// A slow sensor's must also be this many of its usual steps.
const GAP_STEPS: f64 = 1.4;

#[derive(Clone, Debug, Default)]
pub struct Coverage {
    /// Of turns, samples or frames.
    pub count: u64,
    pub points: u64,
    pub image_size: Option<[u32; 2]>,
    pub span: Option<Span>,
    /// From the end of the first that was counted to that of the last but one, and the end of the last.
    whole: Option<Span>,
    last_end: Option<Time>,
    sweeps: SweepCounter,
    pub longest_gap_s: f64,
    /// When that began, from the start.
    longest_gap_at_s: f64,
    /// Sweeps or frames that are stamped before the one that they follow.
    steps_back: u64,
    /// Of fixes: the level error that they claim, and the time between them.
    pub sigma_m: Median,
    fix_step_s: Median,
}

impl Coverage {
    pub fn note(&mut self, measurement: &Measurement) {
        let end = measurement.time();
        let mut start = end;
        let count = self.count;
        match measurement {
            Measurement::Points(batch) => {
                start = batch.span.start;
                self.points += batch.points.len() as u64;
                self.count += u64::from(self.sweeps.is_ended_by(batch));
            }
            Measurement::Imu(_) | Measurement::BuiltInImu(_) | Measurement::Wheel(_) => self.count += 1,
            Measurement::Fix(fix) => {
                self.sigma_m.add(fix.sigma_m);
                self.last_end.into_iter().for_each(|last| self.fix_step_s.add(end.since(last)));
                self.count += 1;
            }
            Measurement::Frame(frame) => {
                self.image_size = Some(frame.grey.size());
                self.count += 1;
            }
        }
        if self.count > count
            && let Some(before) = self.last_end.replace(end)
        {
            self.whole.get_or_insert(Span { start: before, end: before }).end = before;
        }
        let span = self.span.get_or_insert(Span { start, end });
        if start.since(span.end) > self.longest_gap_s {
            self.longest_gap_s = start.since(span.end);
            self.longest_gap_at_s = span.seconds();
        }
        self.steps_back += u64::from(span.end.since(end) > GAP_S);
        span.end = end;
    }

    /// Of samples or sweeps, without the first and the last, which may be partial. Of fixes, while there are any.
    pub fn rate_hz(&self) -> Option<f64> {
        if let Some(step_s) = self.fix_step_s.get().filter(|step_s| *step_s > 0.0) {
            return Some(step_s.recip());
        }
        let whole = self.whole.filter(|_| self.count > 2)?;
        Some((self.count - 2) as f64 / whole.seconds()).filter(|rate| rate.is_finite())
    }

    /// A sensor that is slow and steady is not silent.
    pub fn problems(&self, id: SensorId) -> Vec<String> {
        let Self { longest_gap_s: gap_s, longest_gap_at_s: at_s, steps_back, .. } = *self;
        let noun = id.noun();
        let is_imu = id.kind == SensorKind::Imu;
        let step_s = self.rate_hz().map_or(0.0, f64::recip);
        let mut problems = Vec::new();
        let (tolerated_s, lack) = match id.kind {
            SensorKind::Imu => (IMU_GAP_S, "is silent"),
            SensorKind::Gnss => (GNSS_GAP_S, "has no fix"),
            SensorKind::Lidar | SensorKind::Camera | SensorKind::Wheel => (GAP_S, "is silent"),
        };
        if gap_s > tolerated_s.max(GAP_STEPS * step_s) {
            problems.push(format!("the {noun} {lack} for up to {gap_s:.2} s. The longest gap starts {at_s:.1} s in"));
        } else if is_imu && step_s > IMU_GAP_S {
            problems.push(format!("the {noun} samples at only {:.1} Hz. Record it at 50 Hz or more", step_s.recip()));
        }
        if steps_back > 0 {
            problems.push(format!("the {noun}'s stamps step back {steps_back} times"));
        }
        problems
    }

    pub fn seconds(&self) -> f64 {
        self.span.map_or(0.0, Span::seconds)
    }
}
