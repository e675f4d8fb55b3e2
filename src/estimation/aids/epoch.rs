//! What the aids are told of an epoch.

use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::{Mat6, Time, TwistSize, Vec3};
use crate::estimation::motion::Kinematics;
use crate::estimation::motion::inertial::Up;
use crate::estimation::motion::prediction::ADRIFT_SIGMA;

/// How fast the speed along an open direction may stray beyond what the filter expects, in m/s². With an IMU, the map
/// bends and gravity leaks into it. With none, the vehicle simply accelerates.
pub const INERTIAL_STRAY: f64 = 0.04;
const UNAIDED_STRAY: f64 = 0.4;

/// All of it is in the odometry's frame.
pub struct AidedEpoch<'a> {
    /// At its end, which the joint errors are of.
    pub body: &'a Kinematics,
    /// The same a little earlier.
    pub body_at: &'a dyn Fn(Time) -> Kinematics,
    /// What neither the lidar nor the camera has measured.
    pub unmeasured: &'a Degeneracy,
    /// The error that the map has just taken over from the pose, as a multiple of what the pose has kept.
    pub taken_over: Mat6,
    /// `None` unless an IMU has shown it.
    pub up: Option<Up>,
    /// The map's turn so far, as the IMU has shown it.
    pub bend: Option<Vec3>,
    /// An IMU has carried the body through the epoch.
    pub is_inertial: bool,
    /// The lidar's match was sound, and its lock on the velocity is proven.
    pub is_sure: bool,
}

impl AidedEpoch<'_> {
    /// With no IMU, the body's motion along an open direction is a guess, which an aid's calibration must not follow.
    pub fn can_calibrate(&self) -> bool {
        self.is_inertial || self.unmeasured.count == 0
    }

    pub fn stray_rate(&self) -> f64 {
        if self.is_inertial { INERTIAL_STRAY } else { UNAIDED_STRAY }
    }

    pub fn is_adrift(&self) -> bool {
        TwistSize::sigma_of(&self.body.velocity_covariance()).linear > ADRIFT_SIGMA
    }

    /// Neither aid measures a turn. While nothing else does, their readings cannot be told which way they point.
    pub fn knows_turn(&self) -> bool {
        self.is_inertial || self.unmeasured.shifts() == self.unmeasured.count
    }
}
