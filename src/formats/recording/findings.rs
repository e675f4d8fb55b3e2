//! What a recording holds and what is wrong with it, gathered while it is read.

use std::collections::BTreeMap;

use itertools::Itertools;
use serde_json::{Map, Value, json};

use super::coverage::Coverage;
use crate::drivers::Tally;
use crate::drivers::clouds::convention::Timing;
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::formats::reader::Flaws;

/// Missing packets up to this share are normal on a real network.
const TOLERATED_LOSS: f64 = 0.01;

pub struct Findings {
    pub sensors: BTreeMap<SensorId, SensorFindings>,
}

#[derive(Clone, Debug, Default)]
pub struct SensorFindings {
    pub seen: Coverage,
    pub tally: Tally,
    pub flaws: Flaws,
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
                    SensorKind::Gnss if found.flaws.blank_samples > 0 => {
                        format!("the {noun} never has a fix. Give its antenna a view of the sky")
                    }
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
    /// An aid's samples in one line. `None` if it has none of any sort.
    pub fn aid_summary(&self, kind: SensorKind) -> Option<String> {
        let Self { seen, flaws, .. } = self;
        let (samples, blank) = if kind == SensorKind::Gnss { ("fixes", "no fix") } else { ("samples", "no speed") };
        let parts = [
            Some(format!("{} {samples}", seen.count)),
            seen.rate_hz().map(|rate_hz| format!("{rate_hz:.1} Hz")),
            (seen.count > 1).then(|| format!("longest gap {:.2} s", seen.longest_gap_s)),
            seen.sigma_m.get().map(|sigma_m| format!("typical σ {sigma_m:.2} m")),
            (flaws.blank_samples > 0).then(|| format!("{} with {blank}", flaws.blank_samples)),
            (self.rejected() > 0).then(|| format!("{} malformed or out of order", self.rejected())),
        ];
        (seen.count + flaws.blank_samples + self.rejected() > 0).then(|| parts.into_iter().flatten().join(", "))
    }

    fn rejected(&self) -> u64 {
        self.tally.malformed + self.tally.stale + self.flaws.unread_samples
    }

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
            SensorKind::Imu => json!({"samples": seen.count, "rejected_samples": self.rejected()}),
            SensorKind::Wheel | SensorKind::Gnss => json!({
                "samples": seen.count,
                "rejected_samples": self.rejected(),
                "blank_samples": flaws.blank_samples,
                "rate_hz": seen.rate_hz(),
            }),
            SensorKind::Camera => json!({"frames": seen.count, "size": seen.image_size}),
        };
        if kind == SensorKind::Gnss {
            object["sigma_m"] = json!(seen.sigma_m.get());
        }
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
            SensorKind::Wheel | SensorKind::Gnss => {
                let noun = id.noun();
                let impossible = match id.kind {
                    SensorKind::Wheel => {
                        "an impossible speed, and were skipped. If they are not in m/s, set wheel.scale"
                    }
                    _ => "a place, a height or an error out of range, and were skipped. Give degrees and metres",
                };
                vec![
                    (tally.malformed, format!("samples of the {noun} have {impossible}")),
                    (tally.stale, format!("samples of the {noun} are repeated or out of order, and were skipped")),
                    (
                        flaws.unread_samples,
                        format!("messages of the {noun} are too short for their type, and were skipped"),
                    ),
                ]
            }
            SensorKind::Imu => vec![(
                tally.malformed + tally.stale,
                format!("{} samples are not finite, impossibly large or out of order, and were skipped", id.noun()),
            )],
            SensorKind::Camera => Vec::new(),
        }
    }
}
