//! The rigid motion between two sets of matching points (Kabsch).

use nalgebra::Rotation2;

use super::se3::{self, Pose};
use super::types::{Mat3, Vec2, Vec3};

/// What best carries each of `from` onto its partner in `to`. There must be at least one pair.
pub fn best_motion(from: &[Vec3], to: &[Vec3]) -> Pose {
    let centre = |points: &[Vec3]| points.iter().sum::<Vec3>() / points.len() as f64;
    let (from_centre, to_centre) = (centre(from), centre(to));
    let correlation: Mat3 =
        from.iter().zip(to).map(|(from, to)| (to - to_centre) * (from - from_centre).transpose()).sum();
    let rotation = se3::best_rotation(&correlation);
    se3::pose(to_centre - rotation * from_centre, rotation)
}

/// The same in a plane, for pairs that are each given from the centre of their set.
pub fn best_turn(pairs: impl Iterator<Item = [Vec2; 2]>) -> Rotation2<f64> {
    let sum: Vec2 = pairs.map(|[from, to]| Vec2::new(from.dot(&to), from.perp(&to))).sum();
    Rotation2::new(sum.y.atan2(sum.x))
}
