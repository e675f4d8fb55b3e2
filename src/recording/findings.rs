//! What a recording holds and what is wrong with it, gathered while it is read.

use serde::Serialize;

use crate::math::{Span, Time};
use crate::sensor::Measurement;
use crate::sensor::velodyne::LidarStats;

/// Missing packets up to this share are normal on a real network.
const TOLERATED_LOSS: f64 = 0.01;
const LIDAR_GAP_S: f64 = 0.3;
const IMU_GAP_S: f64 = 0.06;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Findings {
    pub lidar: LidarFindings,
    pub imu: ImuFindings,
    pub camera: CameraFindings,
    /// The capture ends within a record, as is usual when the recorder was stopped.
    pub cut_off: bool,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct LidarFindings {
    #[serde(flatten)]
    pub packets: LidarStats,
    pub sweeps: u64,
    pub points: u64,
    /// Packets that the recorder kept only the start of.
    pub clipped_packets: u64,
    /// Sweeps whose files give no time for their points.
    pub untimed_sweeps: u64,
    #[serde(flatten)]
    pub coverage: Coverage,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct ImuFindings {
    pub samples: u64,
    /// Not finite, impossibly large, or out of order.
    pub rejected_samples: u64,
    #[serde(flatten)]
    pub coverage: Coverage,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct CameraFindings {
    pub frames: u64,
    pub size: Option<[u32; 2]>,
    #[serde(flatten)]
    pub coverage: Coverage,
}

/// The time that a sensor's data covers.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Coverage {
    pub seconds: f64,
    pub longest_gap_s: f64,
    #[serde(skip)]
    pub span: Option<Span>,
}

impl Coverage {
    fn extend(&mut self, start: Time, end: Time) {
        let span = self.span.get_or_insert(Span { start, end });
        self.longest_gap_s = self.longest_gap_s.max(start.since(span.end));
        span.end = end;
        self.seconds = span.seconds();
    }
}

impl Findings {
    pub(super) fn note(&mut self, measurement: &Measurement) {
        match measurement {
            Measurement::Imu(sample) => {
                self.imu.samples += 1;
                self.imu.coverage.extend(sample.time, sample.time);
            }
            Measurement::Frame(frame) => {
                self.camera.frames = self.camera.frames + 1;
                self.camera.size = Some(frame.grey.size());
                self.camera.coverage.extend(frame.time, frame.time);
            }
            Measurement::Sweep(sweep) => {
                self.lidar.sweeps += 1;
                self.lidar.points += sweep.len() as u64;
                self.lidar.coverage.extend(sweep.span.start, sweep.span.end);
            }
        }
    }

    /// Each fault with its mend.
    pub fn problems(&self) -> Vec<String> {
        let lidar = &self.lidar;
        let packets = &self.lidar.packets;
        let imu = &self.imu;
        let lossy = packets.lost_packets as f64 > TOLERATED_LOSS * packets.packets as f64;
        let counted = [
            (
                packets.malformed_packets,
                "lidar packets are malformed and were skipped. Check the cable and the recorder",
            ),
            (
                packets.stale_packets,
                "lidar packets are repeated or out of order and were skipped. Capture on one interface",
            ),
            (
                packets.foreign_packets,
                "packets are from a second lidar and were skipped. Record each lidar to its own file",
            ),
            (lidar.clipped_packets, "lidar packets were cut short by the recorder. Capture with `tcpdump -s 0`"),
            (
                u64::from(lossy) * packets.lost_packets,
                "lidar packets are missing. Raise net.core.rmem_max on the recorder",
            ),
            (
                packets.clock_steps,
                "steps of the lidar's clock against the capture times. Let GPS or NTP settle before recording",
            ),
            (
                lidar.untimed_sweeps,
                "sweeps have no usable point times, which were guessed from azimuths. Add a `time` field, or set lidar.deskewed = true if they need none",
            ),
            (
                imu.rejected_samples,
                "IMU samples are not finite, impossibly large or out of order, and were skipped. Check the driver",
            ),
        ];
        let mut problems: Vec<String> =
            counted.iter().filter(|(count, _)| *count > 0).map(|(count, text)| format!("{count} {text}")).collect();
        for (name, coverage, limit_s) in [
            ("lidar", &lidar.coverage, LIDAR_GAP_S),
            ("IMU", &imu.coverage, IMU_GAP_S),
            ("camera", &self.camera.coverage, LIDAR_GAP_S),
        ] {
            if coverage.longest_gap_s > limit_s {
                problems.push(format!(
                    "the {name} is silent for up to {:.2} s. Check its power and link",
                    coverage.longest_gap_s
                ));
            }
        }
        for (name, other) in [("IMU", imu.coverage.span), ("camera", self.camera.coverage.span)] {
            if let (Some(lidar), Some(other)) = (lidar.coverage.span, other)
                && (other.end < lidar.start || lidar.end < other.start)
            {
                problems.push(format!(
                    "the {name}'s stamps (from {} s) do not overlap the lidar's (from {} s). Give them on the capture's clock",
                    other.start, lidar.start
                ));
            }
        }
        if packets.uncalibrated {
            problems.push("an HDL-64E needs its own calibration. Set lidar.calibration to the unit's db.xml".into());
        }
        problems
    }
}
