//! A sensor's mount and clock, as they are given and as they are found.

use crate::estimation::math::{Pose, TwistSize, Vec3, se3};

/// Standard deviations, on each axis.
#[derive(Clone, Copy, Debug)]
pub struct MountPrior {
    pub turn_rad: f64,
    pub shift_m: f64,
    pub offset_s: f64,
}

/// How good a rig file is: a tape, an eye, and stamps that a driver took.
pub const MOUNT_PRIOR: MountPrior = MountPrior { turn_rad: 0.035, shift_m: 0.05, offset_s: 0.025 };

/// How good a maker's word is for the IMU in its lidar. The chip is soldered a little askew, and its filters delay it.
pub const BUILT_IN_PRIOR: MountPrior = MountPrior { turn_rad: 0.01, shift_m: 0.01, offset_s: 0.001 };

/// A mount and a clock offset, each with its standard deviation.
#[derive(Clone, Copy, Debug)]
pub struct Calibrated {
    pub body_from_sensor: Pose,
    pub offset_s: f64,
    /// About the body's axes, in radians.
    pub turn_sigmas: Vec3,
    pub shift_sigmas: Vec3,
    pub offset_sigma: f64,
}

/// What each axis of a gyro or an accelerometer is multiplied by, once it is in SI units.
#[derive(Clone, Copy, Debug)]
pub struct Gain {
    pub factors: Vec3,
    pub sigmas: Vec3,
}

impl Calibrated {
    /// By how much `given` is wrong at the least: on its worst axis, beyond three standard deviations.
    pub fn shown_error(&self, given: &Pose) -> TwistSize {
        let sigmas = se3::twist(self.shift_sigmas, self.turn_sigmas);
        let shown = se3::displacement(given, &self.body_from_sensor).abs() - sigmas * 3.0;
        TwistSize { linear: se3::linear(&shown).max(), angular: se3::angular(&shown).max() }
    }

    /// The same of the clock.
    pub fn shown_offset_s(&self) -> f64 {
        self.offset_s.abs() - 3.0 * self.offset_sigma
    }
}
