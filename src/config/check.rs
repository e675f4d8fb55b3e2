//! The limits on a config's values.

use std::ops::RangeInclusive;

use super::{Config, MAX_MATCHERS, Mount};

impl Config {
    /// The first value that cannot be used, with its key and the mend.
    pub(super) fn check(&self) -> Result<(), String> {
        let (imu, odometry) = (&self.imu, &self.odometry);
        check_mount("lidar", &self.lidar.mount)?;
        check_mount("imu", &imu.mount)?;
        within("imu.gyro_noise", &[imu.gyro_noise], 1e-9..=1.0)?;
        within("imu.accel_noise", &[imu.accel_noise], 1e-9..=10.0)?;
        within("imu.gyro_bias_walk", &[imu.gyro_bias_walk], 0.0..=1.0)?;
        within("imu.accel_bias_walk", &[imu.accel_bias_walk], 0.0..=10.0)?;
        within("imu.rate_hz", &[imu.rate_hz.into()], 50.0..=2000.0)?;
        within("imu.baud", &[imu.baud.into()], 9600.0..=4e6)?;
        within("odometry.matchers", &[odometry.matchers as f64], 1.0..=MAX_MATCHERS as f64)?;
        within("odometry.qc", odometry.qc.as_ref().map_or(&[], |qc| qc), 1e-9..=1e9)?;
        within("output.rate_hz", &[self.output.rate_hz], 1.0..=2000.0)?;
        if imu.listen.is_some() && imu.serial.is_some() {
            return Err("imu.listen and imu.serial are both set. Keep the one that the IMU is on".into());
        }
        self.camera.iter().try_for_each(|camera| check_mount("camera", &camera.mount))
    }
}

fn check_mount(sensor: &str, mount: &Mount) -> Result<(), String> {
    within(&format!("{sensor}.mount.xyz (metres)"), &mount.xyz, -100.0..=100.0)?;
    within(&format!("{sensor}.mount.rpy_deg"), &mount.rpy_deg, -360.0..=360.0)
}

fn within(key: &str, values: &[f64], range: RangeInclusive<f64>) -> Result<(), String> {
    match values.iter().find(|value| !range.contains(value)) {
        Some(value) => {
            Err(format!("{key}: {value} is out of range. Give a value from {} to {}", range.start(), range.end()))
        }
        None => Ok(()),
    }
}
