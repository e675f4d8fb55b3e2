//! A published pose, as a JSON line and as a datagram. docs/pose-formats.md is the contract.

use nalgebra::Quaternion;
use serde::{Deserialize, Serialize};

use crate::config::Sensors;
use crate::estimator::State;
use crate::math::{Pose, Rotation, se3};

const MAGIC: &[u8; 4] = b"LOAM";
const DATAGRAM_VERSION: u16 = 1;
const DATAGRAM_BYTES: usize = 368;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct PoseMessage {
    pub seq: u64,
    pub t_ns: i64,
    pub state: State,
    pub position: [f64; 3],
    pub orientation_xyzw: [f64; 4],
    pub velocity: [f64; 3],
    pub angular_velocity: [f64; 3],
    pub covariance: Vec<f32>,
    pub age_s: SensorAges,
    pub in_use: Sensors,
    pub unconstrained: u8,
    pub restarts: u32,
    pub map_position: [f64; 3],
    pub map_orientation_xyzw: [f64; 4],
    /// The `map_` pose is in the prior map's frame.
    pub localized: bool,
    pub latitude_longitude: Option<[f64; 2]>,
}

/// Seconds since each sensor was last used. `None` if it never was.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct SensorAges {
    pub lidar: Option<f64>,
    pub imu: Option<f64>,
    pub camera: Option<f64>,
}

fn pose_of(position: [f64; 3], orientation_xyzw: [f64; 4]) -> Pose {
    se3::pose(position.into(), Rotation::new_normalize(Quaternion::from(orientation_xyzw)))
}

impl PoseMessage {
    pub fn pose(&self) -> Pose {
        pose_of(self.position, self.orientation_xyzw)
    }

    pub fn map_pose(&self) -> Pose {
        pose_of(self.map_position, self.map_orientation_xyzw)
    }

    pub fn to_json_line(&self) -> Vec<u8> {
        let mut line = serde_json::to_vec(self).expect("numbers and fixed names always serialize");
        line.push(b'\n');
        line
    }

    pub fn to_datagram(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(DATAGRAM_BYTES);
        bytes.extend(MAGIC);
        bytes.extend(DATAGRAM_VERSION.to_le_bytes());
        bytes.extend([self.state as u8, self.unconstrained]);
        bytes.extend(self.seq.to_le_bytes());
        bytes.extend(self.t_ns.to_le_bytes());
        let control =
            self.position.iter().chain(&self.orientation_xyzw).chain(&self.velocity).chain(&self.angular_velocity);
        bytes.extend(
            control.chain(&self.map_position).chain(&self.map_orientation_xyzw).flat_map(|value| value.to_le_bytes()),
        );
        let ages = [self.age_s.lidar, self.age_s.imu, self.age_s.camera].map(|age| age.map_or(-1.0, |age| age as f32));
        bytes.extend(self.covariance.iter().chain(&ages).flat_map(|value| value.to_le_bytes()));
        bytes.extend(self.restarts.to_le_bytes());
        let flags =
            [self.in_use.lidar, self.in_use.imu, self.in_use.camera, self.localized, self.latitude_longitude.is_some()];
        bytes.extend(flags.iter().rev().fold(0, |bits, flag| bits << 1 | u64::from(*flag)).to_le_bytes());
        bytes.extend(self.latitude_longitude.unwrap_or_default().map(f64::to_le_bytes).as_flattened());
        bytes
    }
}
