//! The keys of `[imu]`.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::mount::Mount;
use super::range::{check_mount, within};

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Imu {
    pub listen: Option<SocketAddr>,
    pub serial: Option<PathBuf>,
    pub topic: Option<String>,
    pub baud: u32,
    pub rate_hz: u16,
    pub gyro_noise: f64,
    pub accel_noise: f64,
    pub gyro_bias_walk: f64,
    pub accel_bias_walk: f64,
    /// What turns the readings into rad/s and m/s².
    pub gyro_scale: f64,
    pub accel_scale: f64,
    /// Added to the IMU's stamps.
    pub time_offset_s: f64,
    pub mount: Mount,
}

impl Default for Imu {
    fn default() -> Self {
        Self {
            listen: None,
            serial: None,
            baud: 115_200,
            rate_hz: 200,
            gyro_noise: 5e-4,
            accel_noise: 2e-3,
            gyro_bias_walk: 8e-5,
            accel_bias_walk: 1.5e-3,
            gyro_scale: 1.0,
            accel_scale: 1.0,
            time_offset_s: 0.0,
            topic: None,
            mount: Mount::default(),
        }
    }
}

impl Imu {
    /// The first value that cannot be used, with its key and the mend.
    pub(super) fn check(&self) -> Result<(), String> {
        check_mount("imu", &self.mount)?;
        within("imu.gyro_noise", &[self.gyro_noise], 1e-9..=1.0)?;
        within("imu.accel_noise", &[self.accel_noise], 1e-9..=10.0)?;
        within("imu.gyro_bias_walk", &[self.gyro_bias_walk], 0.0..=1.0)?;
        within("imu.accel_bias_walk", &[self.accel_bias_walk], 0.0..=10.0)?;
        within("imu.rate_hz", &[self.rate_hz.into()], 50.0..=2000.0)?;
        within("imu.baud", &[self.baud.into()], 9600.0..=4e6)?;
        if self.listen.is_some() && self.serial.is_some() {
            return Err("imu.listen and imu.serial are both set. Keep the one that the IMU is on".into());
        }
        within("imu.gyro_scale", &[self.gyro_scale.abs()], 1e-6..=1e3)?;
        within("imu.accel_scale", &[self.accel_scale.abs()], 1e-6..=1e3)?;
        within("imu.time_offset_s", &[self.time_offset_s], -1e6..=1e6)
    }
}
