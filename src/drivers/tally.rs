//! What became of one sensor's messages, and what they have said of the device.

use serde::Serialize;

use super::gnss::report::FixKind;
use crate::estimation::measurement::SensorId;

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub malformed: u64,
    /// Well formed, and saying that there is no measurement: no fix, or a speed that is marked as invalid.
    pub invalid: u64,
    /// Repeated, or overtaken by a later one.
    pub stale: u64,
    /// Known to have been sent, and never received.
    pub lost: u64,
    /// From a second sender.
    pub foreign: u64,
    pub clock_steps: u64,
    pub clock_skew_ppm: f64,
    /// Its stamps are taken as they are, since PTP or PPS steers its clock.
    pub is_synchronised: bool,
    pub lidar: LidarFacts,
    pub receiver: ReceiverFacts,
}

/// Of a GNSS receiver's last epoch.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReceiverFacts {
    pub kind: Option<FixKind>,
    pub satellites: Option<u8>,
}

#[derive(Clone, Debug, Default)]
pub struct LidarFacts {
    pub make: Option<&'static str>,
    pub model: Option<&'static str>,
    pub dual_return: bool,
    /// Data packets that were decoded.
    pub packets: u64,
    /// Those that had to be passed over for want of a calibration.
    pub undecoded_packets: u64,
    pub imu_samples: u64,
    pub position_packets: u64,
    pub position: Option<ReceiverStatus>,
    pub angles: Angles,
}

/// What a lidar's points rest on. `file` ends the sentence "Set lidar.calibration to".
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Angles {
    /// The unit's own, or those that all of its model share.
    #[default]
    Own,
    Design {
        file: &'static str,
    },
    Missing {
        file: &'static str,
    },
}

impl Tally {
    /// In a word.
    pub fn clock_state(&self) -> &'static str {
        if self.is_synchronised { "synchronised" } else { "free-running" }
    }
}

impl LidarFacts {
    /// Its make and model, as far as they are known.
    pub fn name(&self) -> Option<String> {
        let make = self.make?;
        Some(self.model.map_or(make.into(), |model| format!("{make} {model}")))
    }

    /// What is amiss with its calibration, and the mend.
    pub fn problem(&self, id: SensorId) -> Option<String> {
        let name = self.name()?;
        match self.angles {
            Angles::Own => None,
            Angles::Design { file } => Some(format!(
                "the {name} is decoded with its design angles, which can be 0.2° off. Set {id}.calibration to {file}"
            )),
            Angles::Missing { file } => {
                Some(format!("the {name} needs its own calibration. Set {id}.calibration to {file}"))
            }
        }
    }
}

/// Of a GNSS receiver that is wired to a lidar.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct ReceiverStatus {
    pub pps: Pps,
    /// Degrees north and east, if it has a valid fix.
    pub latitude_longitude: Option<[f64; 2]>,
}

/// The pulse-per-second input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Pps {
    Absent,
    Synchronising,
    Locked,
    Error,
}
