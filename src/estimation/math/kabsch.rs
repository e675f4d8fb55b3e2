//! The rigid motion between two sets of matching points (Kabsch).

use super::se3::{self, Pose};
use super::types::{Mat3, Vec3};

/// What best carries each of `from` onto its partner in `to`. There must be at least one pair.
pub fn best_motion(from: &[Vec3], to: &[Vec3]) -> Pose {
    let centre = |points: &[Vec3]| points.iter().sum::<Vec3>() / points.len() as f64;
    let (from_centre, to_centre) = (centre(from), centre(to));
    let correlation: Mat3 =
        from.iter().zip(to).map(|(from, to)| (to - to_centre) * (from - from_centre).transpose()).sum();
    let rotation = se3::best_rotation(&correlation);
    se3::pose(to_centre - rotation * from_centre, rotation)
}
