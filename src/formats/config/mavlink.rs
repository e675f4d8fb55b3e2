//! The keys of `[output.mavlink]`.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::range::within;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mavlink {
    pub udp: Option<SocketAddr>,
    pub serial: Option<PathBuf>,
    pub baud: u32,
    pub rate_hz: f64,
    /// The vehicle's own.
    pub system_id: u8,
    /// The body is level when the daemon starts, so poses may be sent although no IMU has levelled them.
    pub starts_level: bool,
}

impl Default for Mavlink {
    fn default() -> Self {
        Self { udp: None, serial: None, baud: 921_600, rate_hz: 40.0, system_id: 1, starts_level: false }
    }
}

impl Mavlink {
    /// The first value that cannot be used, with its key and the mend.
    pub(super) fn check(&self) -> Result<(), String> {
        within("output.mavlink.baud", &[self.baud.into()], 9600.0..=4e6)?;
        within("output.mavlink.system_id", &[self.system_id.into()], 1.0..=255.0)?;
        if self.udp.is_some() && self.serial.is_some() {
            return Err(
                "output.mavlink.udp and output.mavlink.serial are both set. Keep the one that the autopilot is on"
                    .into(),
            );
        }
        // A message takes 2,450 bits of a serial line.
        let most_hz = if self.serial.is_some() { (f64::from(self.baud) / 2600.0).floor() } else { 2000.0 };
        within("output.mavlink.rate_hz", &[self.rate_hz], 1.0..=most_hz)
    }
}
