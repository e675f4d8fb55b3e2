//! Degeneracy detection and solution remapping (Zhang 2017, ch. 7).
//!
//! The thesis projects each update onto the well-conditioned directions. Here the normal equations are projected
//! instead. The update is the same, and a filter that takes them also learns nothing along the other directions.

use super::se3::{self, Twist};
use super::types::{Mat6, Vec3};

/// The directions of motion that a measurement leaves open.
#[derive(Clone, Debug, Default)]
pub struct Degeneracy {
    /// Projects a twist onto those directions.
    pub projector: Mat6,
    pub count: usize,
}

/// An eigenvector of a measurement's information.
#[derive(Clone, Copy, Debug)]
pub struct Direction {
    pub twist: Twist,
    /// Its dot product with a twist is how much of this direction that holds.
    pub dual: Twist,
}

impl Direction {
    /// Rotations are first scaled by `lever_m`, the typical distance of what was measured, so that metres and radians
    /// compare.
    pub fn weakest_first(information: &Mat6, lever_m: f64) -> Option<[Self; 6]> {
        let scale = se3::twist(Vec3::repeat(1.0), Vec3::repeat(1.0 / lever_m));
        let scaled = Mat6::from_fn(|row, column| information[(row, column)] * scale[row] * scale[column]);
        let eigen = scaled.try_symmetric_eigen(1e-12, 200).filter(|_| scaled.iter().all(|v| v.is_finite()))?;
        let mut order = [0, 1, 2, 3, 4, 5];
        order.sort_by(|&a, &b| eigen.eigenvalues[a].total_cmp(&eigen.eigenvalues[b]));
        let vectors = order.map(|index| eigen.eigenvectors.column(index));
        Some(vectors.map(|vector| Self { twist: vector.component_mul(&scale), dual: vector.component_div(&scale) }))
    }
}

/// Tries directions from the weakest up, until two in a row are not weak.
pub fn weak_ones<T>(weakest_first: impl IntoIterator<Item = T>, is_weak: impl Fn(&T) -> bool) -> Vec<T> {
    let mut weak = Vec::new();
    let mut strong = 0;
    for direction in weakest_first {
        strong = if is_weak(&direction) { 0 } else { strong + 1 };
        match strong {
            0 => weak.push(direction),
            1 => {}
            _ => break,
        }
    }
    weak
}

impl Degeneracy {
    pub fn total() -> Self {
        Self { projector: Mat6::identity(), count: 6 }
    }

    /// The directions of `information` that `is_constrained` refuses.
    pub fn detect(information: &Mat6, lever_m: f64, is_constrained: impl Fn(&Twist) -> bool) -> Self {
        let Some(all) = Direction::weakest_first(information, lever_m) else { return Self::total() };
        Self::along(weak_ones(all, |direction| !is_constrained(&direction.twist)))
    }

    pub fn along(directions: impl IntoIterator<Item = Direction>) -> Self {
        directions.into_iter().fold(Self::default(), |open, Direction { twist, dual }| Self {
            projector: open.projector + twist * dual.transpose(),
            count: open.count + 1,
        })
    }

    /// How many of them are shifts, and not turns.
    pub fn shifts(&self) -> usize {
        (self.projector.fixed_view::<3, 3>(0, 0).trace().round() as usize).min(self.count)
    }

    /// Keeps only the well-conditioned part of a twist.
    pub fn remapping(&self) -> Mat6 {
        Mat6::identity() - self.projector
    }

    /// The same directions for twists in frame a, when they were given in frame b.
    pub fn carried(&self, a_from_b: &se3::Pose) -> Self {
        Self { projector: se3::adjoint(a_from_b) * self.projector * se3::adjoint(&a_from_b.inverse()), ..*self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plane_leaves_sliding_and_yaw_open() {
        let rows: Vec<Twist> = [(9.0, 1.0), (-7.0, 4.0), (2.0, -12.0), (0.0, 6.0)]
            .map(|(x, y)| se3::twist(Vec3::z(), Vec3::new(x, y, -2.0).cross(&Vec3::z())))
            .into();
        let information: Mat6 = rows.iter().map(|row| row * row.transpose()).sum();
        let open = Degeneracy::detect(&information, 8.0, |direction| (information * direction).norm() > 1e-6);
        assert_eq!(open.count, 3);
        let kept = open.remapping() * Twist::new(1.0, 2.0, 3.0, 4.0, 5.0, 6.0);
        assert!((kept - Twist::new(0.0, 0.0, 3.0, 4.0, 5.0, 0.0)).norm() < 1e-9);
    }
}
