//! The keys of `[wheel]`.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::can::Can;
use super::mount::Mount;
use super::range::{check_mount, within};

/// No tyre is this much smaller than its vehicle thinks, and the factors from mph and km/h to m/s are.
const LEAST_TYRE_SCALE: f64 = 0.5;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Wheel {
    pub listen: Option<SocketAddr>,
    pub topic: Option<String>,
    /// What turns the readings into m/s.
    pub scale: f64,
    /// Added to the stamps.
    pub time_offset_s: f64,
    /// The point that does not slide sideways. Its x axis is the way that it rolls.
    pub mount: Mount,
    pub can: Option<Can>,
}

impl Default for Wheel {
    fn default() -> Self {
        Self { listen: None, topic: None, scale: 1.0, time_offset_s: 0.0, mount: Mount::default(), can: None }
    }
}

impl Wheel {
    /// The first value that cannot be used, with its key and the mend.
    pub(super) fn check(&self) -> Result<(), String> {
        check_mount("wheel", &self.mount)?;
        within("wheel.scale", &[self.scale.abs()], 1e-6..=1e3)?;
        within("wheel.time_offset_s", &[self.time_offset_s], -1e6..=1e6)?;
        let Some(can) = &self.can else { return Ok(()) };
        if self.listen.is_some() {
            return Err("wheel.listen and wheel.can are both set. Keep the one that the speed comes by".into());
        }
        match can.decoder()?.unknown_unit() {
            Some(unit) if self.scale == 1.0 => Err(format!(
                "wheel.can.signal: its unit is {unit:.20?}, not \"m/s\", \"km/h\" or \"mph\". \
                 End it with one of those, or set wheel.scale to what turns its values into m/s"
            )),
            _ => Ok(()),
        }
    }

    /// Of keys that can be used, but are unlikely to be meant.
    pub fn caution(&self) -> Option<String> {
        let is_converted = self.can.as_ref()?.decoder().ok()?.unknown_unit().is_none();
        (is_converted && self.scale.abs() < LEAST_TYRE_SCALE).then(|| {
            format!(
                "wheel.scale: the signal's unit already turns it into m/s, and {} comes on top of that. \
                 If it is there to convert the unit, remove it",
                self.scale
            )
        })
    }
}
