//! A sensor's pose in the body frame, as the config has it.

use serde::{Deserialize, Serialize};

use crate::estimation::math::{Pose, Rotation, Vec3, se3};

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

    /// As a config's value.
    pub fn to_inline_toml(self) -> String {
        format!("{{ xyz = {:.4?}, rpy_deg = {:.3?} }}", self.xyz, self.rpy_deg)
    }
}
