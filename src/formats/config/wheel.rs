//! The keys of `[wheel]`.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::mount::Mount;
use super::range::{check_mount, within};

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
}

impl Default for Wheel {
    fn default() -> Self {
        Self { listen: None, topic: None, scale: 1.0, time_offset_s: 0.0, mount: Mount::default() }
    }
}

impl Wheel {
    /// The first value that cannot be used, with its key and the mend.
    pub(super) fn check(&self) -> Result<(), String> {
        check_mount("wheel", &self.mount)?;
        within("wheel.scale", &[self.scale.abs()], 1e-6..=1e3)?;
        within("wheel.time_offset_s", &[self.time_offset_s], -1e6..=1e6)
    }
}
