//! The keys of `[gnss]`.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::mount::Mount;
use super::range::{check_mount, within};

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Gnss {
    pub listen: Option<SocketAddr>,
    pub serial: Option<PathBuf>,
    /// Of `serial`. With `None`, it is searched for.
    pub baud: Option<u32>,
    pub topic: Option<String>,
    /// Takes a KITTI raw drive's GPS/IMU track as fixes. That is also its truth, so it must be asked for.
    pub oxts: bool,
    /// Added to the stamps.
    pub time_offset_s: f64,
    /// The antenna.
    pub mount: Mount,
}

impl Gnss {
    /// The first value that cannot be used, with its key and the mend.
    pub(super) fn check(&self) -> Result<(), String> {
        check_mount("gnss", &self.mount)?;
        if self.listen.is_some() && self.serial.is_some() {
            return Err("gnss.listen and gnss.serial are both set. Keep the one that the receiver is on".into());
        }
        within("gnss.baud", self.baud.map(f64::from).as_slice(), 1200.0..=4e6)?;
        within("gnss.time_offset_s", &[self.time_offset_s], -1e6..=1e6)
    }
}
