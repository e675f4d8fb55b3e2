//! IMU samples, and what is known of the IMU that takes them.

use crate::estimation::math::{Pose, Time, Vec3};

/// Past any IMU's full scale (4000 °/s, 200 g): a larger value is corrupt.
const MAX_RATE: f64 = 70.0;
const MAX_ACCELERATION: f64 = 2000.0;

/// Standard gravity, m/s².
pub const GRAVITY: f64 = 9.80665;

/// In the IMU's own frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ImuSample {
    pub time: Time,
    /// rad/s.
    pub gyro: Vec3,
    /// Specific force in m/s²: at rest it points up.
    pub accel: Vec3,
}

impl ImuSample {
    /// False for NaN and for values that no IMU can measure, whether it counts in radians or degrees.
    pub fn is_plausible(&self) -> bool {
        self.gyro.norm() < MAX_RATE.to_degrees() && self.accel.norm() < MAX_ACCELERATION
    }

    /// The same once its unit is known.
    pub fn is_possible_in(&self, unit: ImuScale) -> bool {
        self.gyro.norm() * unit.gyro < MAX_RATE && self.accel.norm() * unit.accel.abs() < MAX_ACCELERATION
    }
}

/// From the IMU in a lidar. It is on the lidar's clock, and in SI units.
#[derive(Clone, Copy, Debug)]
pub struct BuiltInSample {
    pub sample: ImuSample,
    pub place: ImuPlace,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ImuPlace {
    pub lidar_from_imu: Pose,
    pub placing: Placing,
}

/// Whether the maker gives the place of this model's IMU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placing {
    Stated,
    Guessed,
}

/// Kalibr's densities: of the readings' noise in rad/s/√Hz and m/s²/√Hz, and of the random walks of their biases.
#[derive(Clone, Copy, Debug, Default)]
pub struct ImuNoise {
    pub gyro: f64,
    pub accel: f64,
    pub gyro_bias_walk: f64,
    pub accel_bias_walk: f64,
}

/// What turns an IMU's own numbers into rad/s and m/s².
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ImuScale {
    pub gyro: f64,
    pub accel: f64,
}

impl Default for ImuScale {
    fn default() -> Self {
        Self { gyro: 1.0, accel: 1.0 }
    }
}
