//! What turns an IMU's samples into the body's rates and specific forces, at the lidar's time.

use super::buffer::ImuBuffer;
use super::states::{
    ACCEL_BIAS, ACCEL_SCALE, CLOCK, ErrorState, GYRO_BIAS, GYRO_SCALE, GYRO_SKEW, MOUNT_SHIFT, MOUNT_TURN, part,
};
use crate::estimation::math::{Mat3, Pose, Rotation, Span, Time, Vec3};
use crate::estimation::measurement::{ImuSample, ImuScale};

/// A reading in the body's axes is `mount · gain · (unit · sample - bias)`.
#[derive(Clone, Copy, Debug)]
pub struct ImuCalibration {
    pub body_from_imu: Pose,
    /// To add to the samples' stamps, besides what the config has added.
    pub time_offset_s: f64,
    pub unit: ImuScale,
    pub gyro_gain: Mat3,
    pub accel_gain: Vec3,
    pub gyro_bias: Vec3,
    pub accel_bias: Vec3,
}

impl ImuCalibration {
    /// A flawless IMU at this place.
    pub fn at(body_from_imu: Pose) -> Self {
        Self {
            body_from_imu,
            time_offset_s: 0.0,
            unit: ImuScale::default(),
            gyro_gain: Mat3::identity(),
            accel_gain: Vec3::repeat(1.0),
            gyro_bias: Vec3::zeros(),
            accel_bias: Vec3::zeros(),
        }
    }

    pub fn lever_m(&self) -> Vec3 {
        self.body_from_imu.translation.vector
    }

    pub fn reading(&self, sample: &ImuSample) -> ImuSample {
        let mount = self.body_from_imu.rotation;
        ImuSample {
            time: sample.time.plus(self.time_offset_s),
            gyro: mount * (self.gyro_gain * (sample.gyro * self.unit.gyro - self.gyro_bias)),
            accel: mount * self.accel_gain.component_mul(&(sample.accel * self.unit.accel - self.accel_bias)),
        }
    }

    /// What has been read as `force` with an `earlier` calibration, read with this one.
    pub(super) fn force_again(&self, earlier: &Self, force: &Vec3) -> Vec3 {
        let sensed = (earlier.body_from_imu.rotation.inverse() * force).component_div(&earlier.accel_gain);
        self.body_from_imu.rotation * self.accel_gain.component_mul(&(sensed + earlier.accel_bias - self.accel_bias))
    }

    /// The stamps that the samples of `span` bear.
    pub fn stamps(&self, span: Span) -> Span {
        span.shifted(-self.time_offset_s)
    }

    /// Readings from one instant to another, either way in time.
    pub fn walk(&self, imu: &ImuBuffer, from: Time, to: Time) -> Vec<ImuSample> {
        let Span { start, end } = self.stamps(Span { start: from, end: to });
        imu.walk(start, end).iter().map(|sample| self.reading(sample)).collect()
    }

    pub fn mean(&self, imu: &ImuBuffer, span: Span) -> Option<ImuSample> {
        imu.mean(self.stamps(span)).map(|mean| self.reading(&mean))
    }

    pub(super) fn correct(&mut self, error: &ErrorState) {
        let skew = part(error, GYRO_SKEW);
        let scale = part(error, GYRO_SCALE);
        let gain = Mat3::new(scale.x, skew.z, skew.y, skew.z, scale.y, skew.x, skew.y, skew.x, scale.z);
        self.body_from_imu.rotation = Rotation::from_scaled_axis(part(error, MOUNT_TURN)) * self.body_from_imu.rotation;
        self.body_from_imu.translation.vector += part(error, MOUNT_SHIFT);
        self.time_offset_s += error[CLOCK];
        self.gyro_gain += gain * self.gyro_gain;
        self.accel_gain += part(error, ACCEL_SCALE).component_mul(&self.accel_gain);
        self.gyro_bias += part(error, GYRO_BIAS);
        self.accel_bias += part(error, ACCEL_BIAS);
    }
}
