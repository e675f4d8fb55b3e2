//! A rig is a list of sensors, each with an id, a mount and a clock.

use super::imu::ImuNoise;
use super::lens::CameraModel;
use super::sensor_id::{SensorId, SensorKind};
use crate::estimation::math::Pose;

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
}

/// The sensors that a run uses. The odometry tracks by the first of each kind.
#[derive(Clone, Debug, Default)]
pub struct Rig {
    pub sensors: Vec<Sensor>,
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

    /// The identity if there is no lidar.
    pub fn body_from_lidar(&self) -> Pose {
        self.first(SensorKind::Lidar).map_or_else(Pose::identity, |lidar| lidar.body_from_sensor)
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
