//! Where each of the aids' errors lies among the joint ones.

use crate::estimation::math::{Pose, Vec3};
use crate::estimation::motion::joint::{AIDS, AidCovariance, BODY};

/// The wheels' mount: its turn about the body's axes, and its place. Then their clock, and the tyre's scale and slip.
pub const WHEEL_TURN: usize = BODY;
pub const WHEEL_SHIFT: usize = BODY + 3;
pub const WHEEL_CLOCK: usize = BODY + 6;
pub const WHEEL_SCALE: usize = BODY + 7;
pub const WHEEL_SLIP: usize = BODY + 8;
pub const WHEEL_STATES: usize = 9;
pub const ANTENNA_SHIFT: usize = BODY + 9;
pub const FIX_CLOCK: usize = BODY + 12;
/// So many come first that describe the sensors themselves.
pub const CALIBRATION: usize = 13;

/// The error of position that the map has lately taken over from the pose, in the odometry's axes.
pub const ASTRAY: usize = BODY + 13;
/// The part of a fix's error that lasts: east, north and up, in the standard deviations that the receiver claims.
pub const WANDER: usize = BODY + 16;
/// Where the odometry's frame lies on the Earth: a shift and a turn about the body, in that frame's axes.
pub const TIE: usize = BODY + 19;
/// The same of the map, about the place where it was first tied and in the axes east, north and up.
pub const SITE: usize = BODY + 25;
const _: () = assert!(SITE + 6 == BODY + AIDS);

/// The standard deviation of a mount's place that was measured, and of one that was left at the body's origin.
const STATED_SHIFT_M: f64 = 0.1;
const UNSTATED_SHIFT_M: f64 = 1.0;

pub fn shift_sigma_m(body_from_sensor: &Pose) -> f64 {
    if body_from_sensor.translation.vector == Vec3::zeros() { UNSTATED_SHIFT_M } else { STATED_SHIFT_M }
}

pub fn sigma(covariance: &AidCovariance, index: usize) -> f64 {
    covariance[(index - BODY, index - BODY)].max(0.0).sqrt()
}

/// Of three errors in a row.
pub fn sigmas(covariance: &AidCovariance, first: usize) -> Vec3 {
    Vec3::from_fn(|axis, _| sigma(covariance, first + axis))
}
