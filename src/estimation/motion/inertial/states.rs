//! Where each error lies in the filter's state.
//!
//! Position, attitude and velocity are of the IMU's place on the body, in the map's axes and at the lidar's time. So
//! a match measures them directly, and the calibration shows only in how they move.

use nalgebra::{SMatrix, SVector};

use crate::estimation::math::Vec3;

pub const POSITION: usize = 0;
pub const ATTITUDE: usize = 3;
pub const VELOCITY: usize = 6;
/// The states before this one move with the body.
pub const MOVING: usize = 9;
pub const GYRO_BIAS: usize = 9;
pub const ACCEL_BIAS: usize = 12;
/// A free vector, so that a start at any tilt and acceleration is a linear problem.
pub const GRAVITY_VECTOR: usize = 15;
/// The angle by which the map around the sensor has turned since it began.
pub const BEND: usize = 18;
/// The mount's turn about the body's axes, and its place.
pub const MOUNT_TURN: usize = 21;
pub const MOUNT_SHIFT: usize = 24;
pub const GYRO_SCALE: usize = 27;
/// How far the gyro's axes are from square: yz, zx, xy.
pub const GYRO_SKEW: usize = 30;
pub const ACCEL_SCALE: usize = 33;
pub const CLOCK: usize = 36;
pub const STATES: usize = 37;

pub type ErrorState = SVector<f64, STATES>;
pub type Covariance = SMatrix<f64, STATES, STATES>;

pub fn part(error: &ErrorState, first: usize) -> Vec3 {
    error.fixed_rows::<3>(first).into()
}

/// Adds to the variance of three states.
pub fn widen(covariance: &mut Covariance, first: usize, variance: f64) {
    (first..first + 3).for_each(|index| covariance[(index, index)] += variance);
}
