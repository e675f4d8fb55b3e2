//! What became of one sensor's messages, and what they have said of the device.

use serde::Serialize;

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub malformed: u64,
    /// Repeated, or overtaken by a later one.
    pub stale: u64,
    /// Known to have been sent, and never received.
    pub lost: u64,
    /// From a second sender.
    pub foreign: u64,
    pub clock_steps: u64,
    pub clock_skew_ppm: f64,
    pub lidar: LidarFacts,
}

#[derive(Clone, Debug, Default)]
pub struct LidarFacts {
    pub model: Option<&'static str>,
    pub dual_return: bool,
    /// Data packets that were decoded.
    pub packets: u64,
    pub position_packets: u64,
    pub position: Option<ReceiverStatus>,
    /// The model needs a calibration file and has none.
    pub is_uncalibrated: bool,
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
