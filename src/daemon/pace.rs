//! Rates and latencies, as the odometry thread sees them.

use std::collections::VecDeque;
use std::time::Instant;

use crate::config::Sensor;
use crate::math::{Time, quantile};

/// Latencies are of this many of the last corrections: a minute of sweeps.
const CORRECTIONS: usize = 600;

#[derive(Clone, Copy, Default)]
pub struct Pace {
    /// By `Sensor`.
    pub sensor_hz: [f64; 3],
    pub pose_hz: f64,
    /// From the end of a sweep to its correction: the median, the 99th percentile and the worst.
    pub correction_s: [f64; 3],
}

pub struct PaceMeter {
    since: Instant,
    measurements: [u32; 3],
    poses: u64,
    corrected_until: Option<Time>,
    latencies_s: VecDeque<f64>,
}

impl PaceMeter {
    pub fn new() -> Self {
        Self {
            since: Instant::now(),
            measurements: [0; 3],
            poses: 0,
            corrected_until: None,
            latencies_s: VecDeque::new(),
        }
    }

    pub fn count(&mut self, sensor: Sensor) {
        self.measurements[sensor as usize] += 1;
    }

    pub fn corrected_until(&mut self, time: Option<Time>) {
        if let (Some(before), Some(time)) = (std::mem::replace(&mut self.corrected_until, time), time)
            && before != time
        {
            self.latencies_s.push_back(super::now().since(time));
            self.latencies_s.drain(..self.latencies_s.len().saturating_sub(CORRECTIONS));
        }
    }

    /// Once a second. `poses` have been published so far.
    pub fn read(&mut self, poses: u64) -> Option<Pace> {
        let seconds = Some(self.since.elapsed().as_secs_f64()).filter(|seconds| *seconds >= 1.0)?;
        let mut latencies_s: Vec<f64> = self.latencies_s.iter().copied().collect();
        self.since = Instant::now();
        Some(Pace {
            sensor_hz: std::mem::take(&mut self.measurements).map(|count| f64::from(count) / seconds),
            pose_hz: (poses - std::mem::replace(&mut self.poses, poses)) as f64 / seconds,
            correction_s: [0.5, 0.99, 1.0].map(|fraction| quantile(&mut latencies_s, fraction).unwrap_or(0.0)),
        })
    }
}
