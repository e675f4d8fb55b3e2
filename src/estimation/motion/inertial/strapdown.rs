//! Integrates an IMU (Zhang 2017, 5.3.1), in the IMU's own frame, where no centrifugal term arises.

use crate::estimation::math::{Pose, Rotation, Time, Vec3, se3};
use crate::estimation::measurement::ImuSample;

/// The IMU's motion in the world.
#[derive(Clone, Copy, Debug, Default)]
pub struct Navigation {
    pub time: Time,
    pub position: Vec3,
    pub rotation: Rotation,
    pub velocity: Vec3,
}

/// What must be known to turn readings into motion.
#[derive(Clone, Copy, Debug, Default)]
pub struct Offsets {
    pub gyro_bias: Vec3,
    pub accel_bias: Vec3,
    /// In the world: it points down.
    pub gravity: Vec3,
}

impl Navigation {
    pub fn world_from_imu(&self) -> Pose {
        se3::pose(self.position, self.rotation)
    }

    /// One step, forwards or back, with readings that change linearly over it.
    pub fn step(&self, offsets: &Offsets, from: &ImuSample, to: &ImuSample) -> Self {
        let dt = to.time.since(from.time);
        let (early, late) = (from.gyro - offsets.gyro_bias, to.gyro - offsets.gyro_bias);
        // The cross product accounts for an axis that turns within the step.
        let mut rotation = self.rotation
            * Rotation::from_scaled_axis((early + late) * (dt / 2.0) + early.cross(&late) * (dt * dt / 12.0));
        rotation.renormalize_fast();
        let before = self.rotation * (from.accel - offsets.accel_bias) + offsets.gravity;
        let after = rotation * (to.accel - offsets.accel_bias) + offsets.gravity;
        Self {
            time: to.time,
            position: self.position + self.velocity * dt + (before * 2.0 + after) * (dt * dt / 6.0),
            rotation,
            velocity: self.velocity + (before + after) * (dt / 2.0),
        }
    }

    /// The state at each of `readings`, the first of which is at this state's time.
    pub fn track(&self, offsets: &Offsets, readings: &[ImuSample]) -> Vec<Self> {
        let mut track = vec![*self];
        for [from, to] in readings.array_windows() {
            track.push(track[track.len() - 1].step(offsets, from, to));
        }
        track
    }
}
