//! One fine voxel: the moments of its points, and the plane or line that they form.

use nalgebra::Matrix3;

use crate::estimation::math::Vec3f;
use crate::estimation::math::spread::{eigenvalues, eigenvector};

/// What makes points a plane or a line.
struct Rule {
    /// The least ratio of their variance along it to that across it.
    slenderness: f32,
    /// Their usual scatter across it.
    typical_m: f32,
    /// How many points any such shape passes through.
    parameters: f32,
}

const PLANE: Rule = Rule { slenderness: 15.0, typical_m: 0.01, parameters: 3.0 };
const LINE: Rule = Rule { slenderness: 6.0, typical_m: 0.09, parameters: 2.0 };
const MIN_POINTS: u16 = 5;
/// The least spread along a shape, as a share of the voxel. One ring with its noise is narrower than this.
const MIN_EXTENT: f32 = 0.1;
/// More points would only wear down the precision of the sums.
const FULL: u16 = 2000;
/// The cosine between a beam and a normal from which the beam surely comes from behind.
const BEHIND: f32 = 0.15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Plane,
    Line,
}

/// A plane or line of the map, as seen from a query point.
#[derive(Clone, Copy, Debug)]
pub struct Surface {
    /// From the surface's centre to the query.
    pub offset: Vec3f,
    /// A line's direction, or a plane's normal on the side that it was seen from.
    pub axis: Vec3f,
    /// Of the distance to it, at the query: its roughness and the error of its fit. In m².
    pub variance: f32,
}

/// Positions are relative to the voxel's centre.
#[derive(Clone, Copy, Debug, Default)]
pub struct Voxel {
    pub fit: Option<Fit>,
    sum: Vec3f,
    /// The sum of the beams' directions, which tells a plane's front from its back.
    view: Vec3f,
    /// xx, yy, zz and xy, yz, zx.
    squares: Vec3f,
    products: Vec3f,
    count: u16,
    next_fit: u16,
}

#[derive(Clone, Copy, Debug)]
pub struct Fit {
    pub centre: Vec3f,
    axis: Vec3f,
    variance: f32,
    /// How fast the variance grows with the squared distance from the centre.
    growth: f32,
}

impl Fit {
    #[inline]
    pub fn seen_from(&self, query: &Vec3f) -> Surface {
        let offset = query - self.centre;
        Surface { offset, axis: self.axis, variance: self.variance + self.growth * offset.norm_squared() }
    }
}

impl Voxel {
    #[inline]
    pub fn add(&mut self, point: Vec3f, beam: &Vec3f, shape: Shape, size_m: f32) {
        // The back of a sign or a thin wall is another surface than its front, and now the one in view.
        if shape == Shape::Plane && self.fit.is_some_and(|fit| fit.axis.dot(beam) > BEHIND) {
            *self = Self::default();
        }
        if self.count == FULL {
            return;
        }
        self.view += beam;
        self.sum += point;
        self.squares += point.component_mul(&point);
        self.products += point.component_mul(&point.yzx());
        self.count += 1;
        if self.count >= self.next_fit.max(MIN_POINTS) {
            // A fit changes little until the count has grown by a share.
            self.next_fit = self.count + 1 + self.count / 5;
            self.fit = self.refit(shape, size_m);
        }
    }

    pub fn mean(&self) -> Vec3f {
        self.sum / f32::from(self.count)
    }

    fn refit(&self, shape: Shape, size_m: f32) -> Option<Fit> {
        let count = f32::from(self.count);
        let centre = self.mean();
        let diagonal = self.squares / count - centre.component_mul(&centre);
        let cross = self.products / count - centre.component_mul(&centre.yzx());
        let covariance =
            Matrix3::new(diagonal.x, cross.x, cross.z, cross.x, diagonal.y, cross.y, cross.z, cross.y, diagonal.z);
        let [least, middle, most] = eigenvalues(&covariance);
        let (thickness, extent, along, rule) = match shape {
            Shape::Plane => (least, middle, least, PLANE),
            Shape::Line => (middle, most, most, LINE),
        };
        if !(extent > rule.slenderness * thickness && extent > (MIN_EXTENT * size_m).powi(2)) {
            return None;
        }
        // A few points look thinner than their surface is, so those that the fit uses up count as typically thick.
        let variance = (count * thickness.max(0.0) + rule.parameters * rule.typical_m.powi(2)) / count;
        let axis = eigenvector(&covariance, along)?;
        Some(Fit {
            centre,
            axis: axis * -axis.dot(&self.view).signum(),
            variance: variance * (1.0 + 1.0 / count),
            growth: variance / (count * extent),
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::estimation::math::checks::rng;

    fn filled(shape: Shape, extent: Vec3f) -> Option<Fit> {
        let mut rng = rng(2);
        let mut voxel = Voxel::default();
        for _ in 0..60 {
            voxel.add(extent.map(|half| rng.random_range(-half..half)), &Vec3f::y(), shape, 1.0);
        }
        voxel.fit
    }

    #[test]
    fn only_flat_points_make_a_plane_and_only_thin_ones_a_line() {
        let slab = Vec3f::new(0.5, 0.01, 0.4);
        let rod = Vec3f::new(0.01, 0.01, 0.5);
        let blob = Vec3f::repeat(0.4);
        assert!(filled(Shape::Plane, slab).unwrap().axis.y < -0.9999);
        assert!(filled(Shape::Line, rod).unwrap().axis.z.abs() > 0.9999);
        for (shape, extent) in [(Shape::Plane, rod), (Shape::Plane, blob), (Shape::Line, slab), (Shape::Line, blob)] {
            assert!(filled(shape, extent).is_none());
        }
    }

    #[test]
    fn the_closed_form_agrees_with_an_iterative_solver() {
        let mut rng = rng(5);
        for _ in 0..100 {
            let root = Matrix3::<f32>::from_fn(|_, _| rng.random_range(-1.0..1.0));
            let matrix = root * root.transpose();
            let mut expected: [f32; 3] = matrix.symmetric_eigenvalues().into();
            expected.sort_by(f32::total_cmp);
            assert!((Vec3f::from(eigenvalues(&matrix)) - Vec3f::from(expected)).amax() < 1e-4);
            let vector = eigenvector(&matrix, expected[0]).unwrap();
            assert!((matrix * vector - vector * expected[0]).norm() < 1e-3);
        }
    }
}
