//! The config: what each key means and its default. docs/config.md is the manual.

mod check;
mod load;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

pub use load::{Setting, load};
use serde::{Deserialize, Serialize};

use crate::math::{Pose, Rotation, Vec3, se3};
use crate::sensor::velodyne::{DATA_PORT, POSITION_PORT};

pub const VERSION: u32 = 1;
pub const MAX_MATCHERS: usize = 4;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub version: u32,
    pub lidar: Lidar,
    pub imu: Imu,
    pub camera: Option<Camera>,
    pub odometry: Odometry,
    pub output: Output,
    pub log: Log,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            version: VERSION,
            lidar: Lidar::default(),
            imu: Imu::default(),
            camera: None,
            odometry: Odometry::default(),
            output: Output::default(),
            log: Log::default(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Sensor {
    Imu,
    Camera,
    Lidar,
}

/// A sensor's pose in the body frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mount {
    pub xyz: [f64; 3],
    /// As in URDF: `Rz(yaw) Ry(pitch) Rx(roll)`.
    pub rpy_deg: [f64; 3],
}

impl Mount {
    pub fn of(body_from_sensor: &Pose) -> Self {
        let angles: [f64; 3] = body_from_sensor.rotation.euler_angles().into();
        Self { xyz: body_from_sensor.translation.vector.into(), rpy_deg: angles.map(f64::to_degrees) }
    }

    pub fn body_from_sensor(&self) -> Pose {
        let [roll, pitch, yaw] = self.rpy_deg.map(f64::to_radians);
        se3::pose(Vec3::from(self.xyz), Rotation::from_euler_angles(roll, pitch, yaw))
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Lidar {
    pub listen: SocketAddr,
    pub position_listen: Option<SocketAddr>,
    pub calibration: Option<PathBuf>,
    pub mount: Mount,
}

impl Default for Lidar {
    fn default() -> Self {
        let listen = (Ipv4Addr::UNSPECIFIED, DATA_PORT).into();
        Self { listen, position_listen: None, calibration: None, mount: Mount::default() }
    }
}

impl Lidar {
    /// A lidar on its factory data port is taken to be on its factory position port too.
    pub fn position_address(&self) -> Option<SocketAddr> {
        self.position_listen.or((self.listen.port() == DATA_PORT).then_some((self.listen.ip(), POSITION_PORT).into()))
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Imu {
    pub listen: Option<SocketAddr>,
    pub serial: Option<PathBuf>,
    pub baud: u32,
    pub rate_hz: u16,
    pub gyro_noise: f64,
    pub accel_noise: f64,
    pub gyro_bias_walk: f64,
    pub accel_bias_walk: f64,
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
            gyro_bias_walk: 2e-5,
            accel_bias_walk: 4e-4,
            mount: Mount::default(),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Camera {
    pub device: Option<PathBuf>,
    pub listen: Option<SocketAddr>,
    pub size: Option<[u32; 2]>,
    pub intrinsics: Option<[f64; 4]>,
    pub distortion: Vec<f64>,
    pub depth_scale: Option<f64>,
    pub mount: Mount,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Auto,
}

/// What the continuous-time trajectory takes to be white noise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Prior {
    /// Acceleration.
    Wnoa,
    /// Jerk.
    Wnoj,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Odometry {
    pub method: Method,
    pub prior: Prior,
    /// The diagonal of the prior's power spectral density, translation first. Unset, it follows the motion.
    pub qc: Option<[f64; 6]>,
    pub matchers: usize,
}

impl Default for Odometry {
    fn default() -> Self {
        Self { method: Method::Auto, prior: Prior::Wnoj, qc: None, matchers: MAX_MATCHERS }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Output {
    pub rate_hz: f64,
    pub tcp: SocketAddr,
    pub unix: Option<PathBuf>,
    pub udp: Vec<SocketAddr>,
}

impl Default for Output {
    fn default() -> Self {
        Self { rate_hz: 200.0, tcp: (Ipv4Addr::LOCALHOST, 7400).into(), unix: None, udp: Vec::new() }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub dir: Option<PathBuf>,
}
