//! A published pose. docs/pose-formats.md is the contract.

use std::collections::BTreeMap;

use nalgebra::Quaternion;
use serde::{Deserialize, Serialize};

use super::estimate::State;
use super::integrity::Reason;
use crate::estimation::math::{Mat6, Pose, Rotation, Time, se3};
use crate::estimation::measurement::SensorId;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct PoseMessage {
    pub seq: u64,
    /// On the host's real-time clock. It differs from `time` once that clock has been set under a live daemon.
    pub t_ns: i64,
    pub state: State,
    /// Why the state is `degraded`.
    pub reason: Option<Reason>,
    /// On the error of the last second of this pose's motion. `None` while there is no map.
    pub error_bound_m: Option<f32>,
    pub error_bound_rad: Option<f32>,
    pub position: [f64; 3],
    pub orientation_xyzw: [f64; 4],
    pub velocity: [f64; 3],
    pub angular_velocity: [f64; 3],
    pub covariance: Vec<f32>,
    /// Since each sensor was last used. `None` if it never was.
    pub age_s: BTreeMap<SensorId, Option<f64>>,
    pub in_use: BTreeMap<SensorId, bool>,
    pub unconstrained: u8,
    pub restarts: u32,
    /// An IMU has levelled the world that this pose is in.
    #[serde(default)]
    pub level: bool,
    pub map_position: [f64; 3],
    pub map_orientation_xyzw: [f64; 4],
    /// The `map_` pose is in the prior map's frame.
    pub localized: bool,
    pub latitude_longitude: Option<[f64; 2]>,
    /// Above the ellipsoid.
    #[serde(default)]
    pub height_m: Option<f64>,
    /// Of the body's x axis, clockwise from true north.
    #[serde(default)]
    pub heading_deg: Option<f64>,
    /// The standard deviation of `latitude_longitude`, where a receiver's fixes have given it.
    #[serde(default)]
    pub earth_sigma_m: Option<f32>,
    /// The drift that a receiver's fixes have shown. It has carried the `map_` pose out of this pose's world.
    #[serde(skip)]
    pub by_gnss: Pose,
    /// From the world of the refined poses, which maps are made in, to that of this pose.
    #[serde(skip)]
    pub levelling: Pose,
    /// On the estimator's clock.
    #[serde(skip)]
    pub time: Time,
    /// Of `velocity`, then `angular_velocity`.
    #[serde(skip)]
    pub velocity_covariance: Mat6,
    /// The standard deviation of the position's slow drift since the start, which `covariance` leaves out.
    #[serde(skip)]
    pub drift_m: f64,
}

fn pose_of(position: [f64; 3], orientation_xyzw: [f64; 4]) -> Pose {
    se3::pose(position.into(), Rotation::new_normalize(Quaternion::from(orientation_xyzw)))
}

impl PoseMessage {
    pub fn pose(&self) -> Pose {
        pose_of(self.position, self.orientation_xyzw)
    }

    pub fn covariance_rows(&self) -> [[f64; 6]; 6] {
        std::array::from_fn(|row| std::array::from_fn(|column| self.covariance[6 * row + column].into()))
    }

    pub fn age_of(&self, sensor: SensorId) -> Option<f64> {
        self.age_s.get(&sensor).copied().flatten()
    }

    pub fn uses(&self, sensor: SensorId) -> bool {
        self.in_use.get(&sensor) == Some(&true)
    }

    pub fn map_pose(&self) -> Pose {
        pose_of(self.map_position, self.map_orientation_xyzw)
    }
}
