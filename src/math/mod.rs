//! Time, rigid motion, robust costs and least squares.

pub mod evidence;
pub mod nearest;
#[cfg(test)]
pub mod numeric;
pub mod remapping;
pub mod robust;
pub mod se3;
pub mod simd;
pub mod spread;
pub mod time;
pub mod tridiagonal;

pub use evidence::{PoseEvidence, Trajectory};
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
