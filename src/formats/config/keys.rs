//! What each key means, and its default.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::gnss::Gnss;
use super::imu::Imu;
use super::lidar::Lidar;
use super::mavlink::Mavlink;
use super::mount::Mount;
use super::ros2::Ros2;
use super::wheel::Wheel;
use crate::error::{Error, Result};
use crate::estimation::math::robust::RobustCost;
use crate::estimation::measurement::{CameraModel, Lens, Projection, SensorId, SensorKind};
use crate::estimation::method::Method;
use crate::estimation::motion::gp::Prior;

pub const VERSION: u32 = 1;
pub const MAX_MATCHERS: usize = 4;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub version: u32,
    pub lidar: Lidar,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub lidars: BTreeMap<String, Lidar>,
    pub imu: Imu,
    pub camera: Option<Camera>,
    pub wheel: Wheel,
    pub gnss: Gnss,
    pub odometry: Odometry,
    pub map: Map,
    pub output: Output,
    pub ros2: Option<Ros2>,
    pub log: Log,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            version: VERSION,
            lidar: Lidar::default(),
            lidars: BTreeMap::new(),
            imu: Imu::default(),
            camera: None,
            wheel: Wheel::default(),
            gnss: Gnss::default(),
            odometry: Odometry::default(),
            map: Map::default(),
            output: Output::default(),
            ros2: None,
            log: Log::default(),
        }
    }
}

impl Config {
    /// The config for a log, whose measurements have had their offsets and scales applied.
    pub fn as_logged(&self) -> Self {
        Self {
            imu: Imu { time_offset_s: 0.0, gyro_scale: 1.0, accel_scale: 1.0, ..self.imu.clone() },
            camera: self.camera.clone().map(|camera| Camera { time_offset_s: 0.0, ..camera }),
            wheel: Wheel { time_offset_s: 0.0, scale: 1.0, can: None, ..self.wheel.clone() },
            gnss: Gnss { time_offset_s: 0.0, ..self.gnss.clone() },
            map: Map::default(),
            ros2: None,
            log: Log { dir: None, ..self.log.clone() },
            ..self.clone()
        }
    }

    pub fn lidar_keys(&self, id: SensorId) -> Option<&Lidar> {
        id.name().map_or(Some(&self.lidar), |name| self.lidars.get(name)).filter(|_| id.kind == SensorKind::Lidar)
    }

    /// `[lidar]`, and then the others.
    pub fn all_lidars(&self) -> impl Iterator<Item = (SensorId, &Lidar)> {
        let named = self.lidars.iter().filter_map(|(name, keys)| Some((SensorId::lidar_named(name)?, keys)));
        [(SensorId::LIDAR, &self.lidar)].into_iter().chain(named)
    }

    /// The topic that is named for a sensor: one of a bag's, or a live one.
    pub fn topic(&self, id: SensorId) -> Option<&str> {
        match id.kind {
            SensorKind::Lidar => self.lidar_keys(id)?.topic.as_deref(),
            SensorKind::Imu => self.imu.topic.as_deref(),
            SensorKind::Camera => self.camera.as_ref()?.topic.as_deref(),
            SensorKind::Wheel => self.wheel.topic.as_deref(),
            SensorKind::Gnss => self.gnss.topic.as_deref(),
        }
    }

    /// The full name of each topic that the daemon takes a sensor from. Any other link that a sensor has comes first.
    pub fn live_topics(&self) -> BTreeMap<SensorId, String> {
        let unlinked = self.sensor_ids().into_iter().filter(|id| !self.has_link(*id));
        unlinked.filter_map(|id| Some((id, self.ros2.as_ref()?.full_name(self.topic(id)?)?))).collect()
    }

    /// Whether it names a socket or a device for the sensor.
    pub fn has_link(&self, id: SensorId) -> bool {
        match id.kind {
            SensorKind::Lidar => {
                self.lidar_keys(id).is_some_and(|keys| keys.listen.is_some() || keys.address.is_some())
            }
            SensorKind::Imu => self.imu.listen.is_some() || self.imu.serial.is_some(),
            SensorKind::Camera => self.camera.iter().any(|camera| camera.listen.is_some() || camera.device.is_some()),
            SensorKind::Wheel => self.wheel.listen.is_some() || self.wheel.can.is_some(),
            SensorKind::Gnss => self.gnss.listen.is_some() || self.gnss.serial.is_some(),
        }
    }

    /// Each lidar that it has, and the first sensor of each other kind.
    pub fn sensor_ids(&self) -> BTreeSet<SensorId> {
        SensorId::reported(self.all_lidars().map(|(id, _)| id))
    }

    /// Whether the estimator does the same under both.
    pub fn estimates_like(&self, other: &Self) -> bool {
        self.lidar == other.lidar
            && self.lidars == other.lidars
            && self.imu == other.imu
            && self.camera == other.camera
            && self.wheel == other.wheel
            && self.gnss == other.gnss
            && self.odometry == other.odometry
    }

    pub fn to_toml(&self) -> Result<String> {
        toml::to_string(self).map_err(|cause| Error::Config(format!("the config cannot be written as TOML: {cause}")))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Camera {
    pub device: Option<PathBuf>,
    pub listen: Option<SocketAddr>,
    pub topic: Option<String>,
    /// A ROS or Kalibr file, for the keys that are not set. `load` resolves it.
    pub calibration: Option<PathBuf>,
    pub size: Option<[u32; 2]>,
    pub intrinsics: Option<[f64; 4]>,
    pub model: Projection,
    pub distortion: Vec<f64>,
    /// Of a rectified stereo pair, in metres.
    pub baseline: Option<f64>,
    pub depth_scale: Option<f64>,
    /// How long a rolling shutter takes from the top row to the bottom one.
    pub readout_s: f64,
    /// Added to the camera's stamps.
    pub time_offset_s: f64,
    pub mount: Mount,
}

impl Camera {
    /// `None` without intrinsics.
    pub fn optics(&self) -> Option<CameraModel> {
        Some(CameraModel {
            lens: Lens::new(self.model, self.intrinsics?, &self.distortion),
            readout_s: self.readout_s,
            depth_units_per_m: self.depth_scale,
            baseline_m: self.baseline,
        })
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Odometry {
    pub method: Method,
    pub prior: Prior,
    /// The diagonal of the prior's power spectral density, translation first. Unset, it follows the motion.
    pub qc: Option<[f64; 6]>,
    /// Unset, each method uses its own.
    pub robust_cost: Option<RobustCost>,
    pub remapping: bool,
    pub bundle_adjustment: bool,
    pub bias_model: Option<PathBuf>,
    pub matchers: usize,
}

impl Default for Odometry {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            prior: Prior::Wnoj,
            qc: None,
            robust_cost: None,
            remapping: true,
            bundle_adjustment: true,
            bias_model: None,
            matchers: MAX_MATCHERS,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Map {
    /// A map to localize in.
    pub file: Option<PathBuf>,
    /// Where the map goes when the run ends.
    pub save: Option<PathBuf>,
    pub close_loops: bool,
    /// About where the body starts in `file`.
    pub start: Option<Mount>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Output {
    pub rate_hz: f64,
    pub tcp: SocketAddr,
    pub unix: Option<PathBuf>,
    pub udp: Vec<SocketAddr>,
    /// Of the datagram. Readers of version 1 may insist on its length, so a later one must be asked for.
    pub udp_version: u16,
    /// HTTP: the daemon's health, as JSON and as Prometheus metrics.
    pub status: SocketAddr,
    /// Serves a live page there too.
    pub page: bool,
    pub mavlink: Mavlink,
}

impl Default for Output {
    fn default() -> Self {
        Self {
            rate_hz: 200.0,
            tcp: (Ipv4Addr::LOCALHOST, 7400).into(),
            unix: None,
            udp: Vec::new(),
            udp_version: 1,
            status: (Ipv4Addr::LOCALHOST, 7403).into(),
            page: false,
            mavlink: Mavlink::default(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub dir: Option<PathBuf>,
    pub part_mb: f64,
    pub quota_mb: f64,
}

impl Default for Log {
    fn default() -> Self {
        Self { dir: None, part_mb: 250.0, quota_mb: 20_000.0 }
    }
}
