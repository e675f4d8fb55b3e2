//! Time, rigid motion, robust costs and least squares.

pub mod evidence;
pub mod least_squares;
pub mod nearest;
#[cfg(test)]
pub mod numeric;
pub mod pose_graph;
mod poses;
pub mod remapping;
pub mod robust;
pub mod se3;
pub mod simd;
pub mod spread;
pub mod time;
pub mod tridiagonal;

use std::f32::consts::{FRAC_PI_2, PI};

pub use evidence::{PoseEvidence, Trajectory};
pub use poses::Poses;
pub use se3::{Pose, Twist};
pub use time::{Span, Time};

pub type Vec2 = nalgebra::Vector2<f64>;
pub type Vec3 = nalgebra::Vector3<f64>;
pub type Vec3f = nalgebra::Vector3<f32>;
pub type Mat3 = nalgebra::Matrix3<f64>;
pub type Mat6 = nalgebra::Matrix6<f64>;
pub type Rotation = nalgebra::UnitQuaternion<f64>;

/// The value below which `fraction` of `values` lie. Reorders them.
pub fn quantile<T: Copy + PartialOrd>(values: &mut [T], fraction: f64) -> Option<T> {
    let rank = ((values.len() as f64 * fraction) as usize).min(values.len().checked_sub(1)?);
    Some(*values.select_nth_unstable_by(rank, |a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal)).1)
}

/// `atan2(y, x)` to 1e-5 (Abramowitz and Stegun, 4.4.47), in a form that vectorises.
#[inline(always)]
pub fn azimuth(x: f32, y: f32) -> f32 {
    let ratio = x.abs().min(y.abs()) / x.abs().max(y.abs()).max(1e-6);
    let square = ratio * ratio;
    let octant = ratio
        * (0.999_866 + square * (-0.330_299_5 + square * (0.180_141 + square * (-0.085_133 + square * 0.020_835_1))));
    let quadrant = if y.abs() > x.abs() { FRAC_PI_2 - octant } else { octant };
    (if x < 0.0 { PI - quadrant } else { quadrant }).copysign(y)
}
