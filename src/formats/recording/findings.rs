//! What a recording holds and what is wrong with it, gathered while it is read.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use crate::drivers::Tally;
use crate::drivers::clouds::convention::Timing;
use crate::estimation::math::{Span, Time};
use crate::estimation::measurement::{Measurement, SensorId, SensorKind, SweepCounter};
use crate::formats::reader::Flaws;

/// Missing packets up to this share are normal on a real network.
const TOLERATED_LOSS: f64 = 0.01;
/// A longer silence is a fault: of an IMU, and of any other sensor.
const IMU_GAP_S: f64 = 0.06;
const GAP_S: f64 = 0.3;
/// A slow sensor's must also be this many of its usual steps.
const GAP_STEPS: f64 = 1.4;

pub struct Findings {
    pub sensors: BTreeMap<SensorId, SensorFindings>,
}

#[derive(Clone, Debug, Default)]
pub struct SensorFindings {
    pub seen: Coverage,
    pub tally: Tally,
    pub flaws: Flaws,
}

/// What a sensor's readings come to.
#[derive(Clone, Debug, Default)]
pub struct Coverage {
    /// Of turns, samples or frames.
    pub count: u64,
    pub points: u64,
    pub image_size: Option<[u32; 2]>,
    span: Option<Span>,
    /// From the end of the first that was counted to that of the last but one, and the end of the last.
    whole: Option<Span>,
    last_end: Option<Time>,
    sweeps: SweepCounter,
    longest_gap_s: f64,
    /// When that began, from the start.
    longest_gap_at_s: f64,
    /// Sweeps or frames that are stamped before the one that they follow.
    steps_back: u64,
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
            Measurement::Imu(_) | Measurement::BuiltInImu(_) | Measurement::Wheel(_) | Measurement::Fix(_) => {
                self.count += 1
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

    /// Of samples or sweeps, without the first and the last, which may be partial.
    pub fn rate_hz(&self) -> Option<f64> {
        let whole = self.whole.filter(|_| self.count > 2)?;
        Some((self.count - 2) as f64 / whole.seconds()).filter(|rate| rate.is_finite())
    }

    /// A sensor that is slow and steady is not silent.
    fn problems(&self, id: SensorId) -> Vec<String> {
        let Self { longest_gap_s: gap_s, longest_gap_at_s: at_s, steps_back, .. } = *self;
        let noun = id.noun();
        let is_imu = id.kind == SensorKind::Imu;
        let step_s = self.rate_hz().map_or(0.0, f64::recip);
        let mut problems = Vec::new();
        if gap_s > if is_imu { IMU_GAP_S } else { GAP_S }.max(GAP_STEPS * step_s) {
            problems
                .push(format!("the {noun} is silent for up to {gap_s:.2} s. The longest gap starts {at_s:.1} s in"));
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

impl Findings {
    /// All zeros for a sensor that was not read.
    pub fn of(&self, sensor: SensorId) -> SensorFindings {
        self.sensors.get(&sensor).cloned().unwrap_or_default()
    }

    pub fn is_cut_off(&self) -> bool {
        self.sensors.values().any(|found| found.flaws.is_cut_off)
    }

    /// An object for each sensor, under its id.
    pub fn to_json(&self) -> Map<String, Value> {
        let ids = SensorId::reported(self.sensors.keys().copied());
        ids.into_iter().map(|id| (id.to_string(), self.of(id).to_json(id.kind))).collect()
    }

    /// Each fault with its mend.
    pub fn problems(&self) -> Vec<String> {
        let lidar_span = self.of(SensorId::LIDAR).seen.span;
        let mut problems = Vec::new();
        for (&id, found) in &self.sensors {
            let noun = id.noun();
            let skipped = found.counted_faults(id).into_iter().filter(|(count, _)| *count > 0);
            problems.extend(skipped.map(|(count, text)| format!("{count} {text}")));
            problems.extend(found.flaws.remarks.iter().cloned());
            problems.extend(found.seen.problems(id));
            if let Some((lidar, own)) = lidar_span.zip(found.seen.span).filter(|_| id != SensorId::LIDAR)
                && (own.end < lidar.start || lidar.end < own.start)
            {
                problems.push(format!(
                    "the {noun}'s stamps (from {} s) do not overlap the lidar's (from {} s). Give them on the capture's clock",
                    own.start, lidar.start
                ));
            }
            problems.extend(found.tally.lidar.problem(id));
            if found.seen.span.is_none() && found.tally.lidar.undecoded_packets == 0 {
                problems.push(match id.kind {
                    SensorKind::Lidar if found.flaws.timing.is_none() && id.name().is_some() => {
                        format!(
                            "the recording has nothing of {id}. Check {id}.address and {id}.listen, or leave it out"
                        )
                    }
                    SensorKind::Lidar => format!("the {noun}'s data holds no points"),
                    SensorKind::Imu | SensorKind::Wheel | SensorKind::Gnss => {
                        format!("the {noun}'s data holds no usable sample")
                    }
                    SensorKind::Camera => format!("the {noun}'s list or topic is empty: it holds no frame"),
                });
            }
        }
        problems
    }
}

impl SensorFindings {
    fn to_json(&self, kind: SensorKind) -> Value {
        let Self { seen, tally, flaws } = self;
        let mut object = match kind {
            SensorKind::Lidar => json!({
                "make": tally.lidar.make,
            "model": tally.lidar.model,
            "clock": tally.clock_state(),
            "imu_samples": tally.lidar.imu_samples,
                "dual_return": tally.lidar.dual_return,
                "packets": tally.lidar.packets + tally.lidar.undecoded_packets,
                "malformed_packets": tally.malformed,
                "stale_packets": tally.stale,
                "lost_packets": tally.lost,
                "foreign_packets": tally.foreign,
                "clipped_packets": flaws.clipped_packets,
                "position_packets": tally.lidar.position_packets,
                "position": tally.lidar.position,
                "clock_steps": tally.clock_steps,
                "clock_skew_ppm": tally.clock_skew_ppm,
                "sweeps": seen.count,
                "untimed_sweeps": flaws.clouds.untimed_clouds,
            "stray_point_times": flaws.clouds.stray_points,
            "point_times": flaws.timing.map(Timing::source),
                "points": seen.points,
            }),
            SensorKind::Imu | SensorKind::Wheel | SensorKind::Gnss => {
                json!({"samples": seen.count, "rejected_samples": tally.malformed + tally.stale})
            }
            SensorKind::Camera => json!({"frames": seen.count, "size": seen.image_size}),
        };
        object["seconds"] = json!(seen.seconds());
        object["longest_gap_s"] = json!(seen.longest_gap_s);
        object
    }

    /// Each count with the rest of its sentence.
    fn counted_faults(&self, id: SensorId) -> Vec<(u64, String)> {
        let Self { tally, flaws, .. } = self;
        let is_lossy = tally.lost as f64 > TOLERATED_LOSS * tally.lidar.packets as f64;
        match id.kind {
            SensorKind::Lidar => vec![
                (tally.malformed, format!("{id} packets are malformed and were skipped")),
                (
                    tally.stale,
                    format!(
                        "{id} packets are repeated or out of order and were skipped. A capture of several interfaces can repeat each"
                    ),
                ),
                (
                    tally.foreign,
                    format!(
                        "packets are from a second lidar and were skipped. To use it, give {id}.address and a [lidars.NAME] for it"
                    ),
                ),
                (
                    flaws.clipped_packets,
                    format!("{id} packets were cut short by the recorder. Capture with `tcpdump -s 0`"),
                ),
                (
                    if is_lossy { tally.lost } else { 0 },
                    format!(
                        "{id} packets are missing, by the gaps in their stamps. The network or the recorder dropped them"
                    ),
                ),
                (
                    tally.clock_steps,
                    format!(
                        "steps of the {id}'s clock against the capture times. Let GPS or NTP settle before recording"
                    ),
                ),
                (
                    if matches!(flaws.timing, Some(Timing::Field(_))) { flaws.clouds.untimed_clouds } else { 0 },
                    format!("of the {id}'s clouds have no usable point times, which were guessed from azimuths"),
                ),
                (
                    flaws.clouds.stray_points,
                    format!(
                        "points of the {id} have stray times, far from the rest of their cloud's, and were left out"
                    ),
                ),
            ],
            SensorKind::Imu | SensorKind::Wheel | SensorKind::Gnss => vec![(
                tally.malformed + tally.stale,
                format!("{} samples are not finite, impossibly large or out of order, and were skipped", id.noun()),
            )],
            SensorKind::Camera => Vec::new(),
        }
    }
}
