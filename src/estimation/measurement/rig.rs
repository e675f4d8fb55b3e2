//! A rig is a list of sensors, each with an id, a mount and a clock.

use super::imu::ImuNoise;
use super::lens::CameraModel;
use super::sensor_id::{SensorId, SensorKind};
use crate::estimation::math::Pose;

pub const MAX_LIDARS: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct Sensor<M = SensorModel> {
    pub id: SensorId,
    pub body_from_sensor: Pose,
    /// What has been added to its stamps. When this is negative, its measurements seem to come that much later.
    pub time_offset_s: f64,
    pub model: M,
}

/// What the estimator must know to weigh a sensor's measurements.
#[derive(Clone, Copy, Debug)]
pub enum SensorModel {
    Lidar,
    Imu(ImuNoise),
    Camera(CameraModel),
    Wheel,
    Gnss,
}

/// The sensors that a run uses. The odometry tracks by all lidars, and by the first of any other kind.
#[derive(Clone, Debug, Default)]
pub struct Rig {
    pub sensors: Vec<Sensor>,
    /// Set if a lidar's own IMU is to be used, should one be heard.
    pub built_in_imu: Option<ImuNoise>,
}

impl Sensor {
    fn with<M>(&self, model: M) -> Sensor<M> {
        Sensor { id: self.id, body_from_sensor: self.body_from_sensor, time_offset_s: self.time_offset_s, model }
    }
}

impl Rig {
    pub fn ids(&self) -> Vec<SensorId> {
        self.sensors.iter().map(|sensor| sensor.id).collect()
    }

    pub fn has(&self, kind: SensorKind) -> bool {
        self.first(kind).is_some()
    }

    pub fn first(&self, kind: SensorKind) -> Option<&Sensor> {
        self.sensors.iter().find(|sensor| sensor.id.kind == kind)
    }

    /// The first defines the body and its time.
    pub fn lidars(&self) -> impl Iterator<Item = &Sensor> {
        self.sensors.iter().filter(|sensor| sensor.id.kind == SensorKind::Lidar).take(MAX_LIDARS)
    }

    /// In place of any other.
    pub fn set_imu(&mut self, body_from_sensor: Pose, noise: ImuNoise) {
        self.sensors.retain(|sensor| sensor.id.kind != SensorKind::Imu);
        self.sensors.push(Sensor {
            id: SensorId::IMU,
            body_from_sensor,
            time_offset_s: 0.0,
            model: SensorModel::Imu(noise),
        });
        self.sensors.sort_by_key(|sensor| sensor.id);
    }

    pub fn imu(&self) -> Option<Sensor<ImuNoise>> {
        self.sensors.iter().find_map(|sensor| match sensor.model {
            SensorModel::Imu(noise) => Some(sensor.with(noise)),
            _ => None,
        })
    }

    pub fn camera(&self) -> Option<Sensor<CameraModel>> {
        self.sensors.iter().find_map(|sensor| match sensor.model {
            SensorModel::Camera(camera) => Some(sensor.with(camera)),
            _ => None,
        })
    }
}
