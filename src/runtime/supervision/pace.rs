//! Rates and latencies, as the odometry thread sees them.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use crate::estimation::math::{Time, quantile};
use crate::estimation::measurement::{Measurement, Reading, SensorId, SweepCounter};
use crate::runtime::clock::now;

/// Latencies are of this many of the last corrections: a minute of sweeps.
const CORRECTIONS: usize = 600;

#[derive(Clone, Default)]
pub struct Pace {
    /// Of sweeps, samples or frames.
    pub sensor_hz: BTreeMap<SensorId, f64>,
    pub pose_hz: f64,
    /// From the end of a sweep to its correction.
    pub correction_s: Ranks,
}

#[derive(Clone, Copy, Default)]
pub struct Ranks {
    pub median: f64,
    pub p99: f64,
    pub worst: f64,
}

pub struct PaceMeter {
    since: Instant,
    measurements: BTreeMap<SensorId, u32>,
    sweeps: BTreeMap<SensorId, SweepCounter>,
    poses: u64,
    corrected_until: Option<Time>,
    latencies_s: VecDeque<f64>,
}

impl Default for PaceMeter {
    fn default() -> Self {
        Self {
            since: Instant::now(),
            measurements: BTreeMap::new(),
            sweeps: BTreeMap::new(),
            poses: 0,
            corrected_until: None,
            latencies_s: VecDeque::new(),
        }
    }
}

impl PaceMeter {
    /// `built_in` is the lidar whose IMU is in use.
    pub fn count(&mut self, reading: &Reading, built_in: Option<SensorId>) {
        let counted = match &reading.measurement {
            Measurement::Points(batch) => {
                self.sweeps.entry(reading.sensor).or_default().is_ended_by(batch).then_some(reading.sensor)
            }
            Measurement::BuiltInImu(_) => (built_in == Some(reading.sensor)).then_some(SensorId::IMU),
            _ => Some(reading.sensor),
        };
        counted.into_iter().for_each(|sensor| *self.measurements.entry(sensor).or_default() += 1);
    }

    pub fn corrected_until(&mut self, time: Option<Time>) {
        if let (Some(before), Some(time)) = (std::mem::replace(&mut self.corrected_until, time), time)
            && before != time
        {
            self.latencies_s.push_back(now().since(time));
            self.latencies_s.drain(..self.latencies_s.len().saturating_sub(CORRECTIONS));
        }
    }

    /// Once a second. `poses` have been published so far.
    pub fn read(&mut self, poses: u64) -> Option<Pace> {
        let seconds = Some(self.since.elapsed().as_secs_f64()).filter(|seconds| *seconds >= 1.0)?;
        let mut latencies_s: Vec<f64> = self.latencies_s.iter().copied().collect();
        let mut rank = |fraction| quantile(&mut latencies_s, fraction).unwrap_or(0.0);
        self.since = Instant::now();
        Some(Pace {
            sensor_hz: std::mem::take(&mut self.measurements)
                .into_iter()
                .map(|(id, count)| (id, f64::from(count) / seconds))
                .collect(),
            pose_hz: (poses - std::mem::replace(&mut self.poses, poses)) as f64 / seconds,
            correction_s: Ranks { median: rank(0.5), p99: rank(0.99), worst: rank(1.0) },
        })
    }
}
