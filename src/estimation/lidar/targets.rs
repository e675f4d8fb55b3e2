//! What features are matched to, and the residuals that a match gives.

use super::sliced::PlacedFeature;
use crate::estimation::local_map::{Shape, VoxelMap};
use crate::estimation::math::Vec3f;

/// A Velodyne's noise along the beam, and across it.
const RANGE_NOISE_M: f32 = 0.02;
const POINTING_RAD: f32 = 1e-4;
/// An edge lies anywhere between two firings.
const EDGE_POINTING_RAD: f32 = 1e-3;
/// Errors that no averaging removes, such as a laser's range offset and a pole's unknown shape.
const PLANE_FLOOR_M: f32 = 0.005;
const LINE_FLOOR_M: f32 = 0.03;

/// What a feature should lie on.
pub struct Correspondence {
    /// From a point of it to the feature.
    pub offset: Vec3f,
    pub geometry: Geometry,
    /// Of the feature's distance from it, in m².
    pub variance: f32,
}

pub enum Geometry {
    Plane { normal: Vec3f },
    Line { direction: Vec3f },
    Point,
}

impl Geometry {
    /// The directions in which the feature may not stray. Each gives one residual.
    #[inline]
    pub fn for_each_normal(&self, mut take: impl FnMut(&Vec3f)) {
        match self {
            Self::Plane { normal } => take(normal),
            Self::Point => [Vec3f::x(), Vec3f::y(), Vec3f::z()].iter().for_each(take),
            Self::Line { direction } => {
                let across =
                    direction.cross(&if direction.x.abs() < 0.7 { Vec3f::x() } else { Vec3f::y() }).normalize();
                [across, direction.cross(&across)].iter().for_each(take);
            }
        }
    }
}

pub trait Target {
    fn correspondence(&self, placed: &PlacedFeature) -> Option<Correspondence>;
}

impl Target for VoxelMap {
    #[inline]
    fn correspondence(&self, placed: &PlacedFeature) -> Option<Correspondence> {
        let range_square = placed.range_square;
        let pointing = POINTING_RAD.powi(2) * range_square;
        let plane =
            placed.feature.may_be(Shape::Plane).then(|| self.plane_at(&placed.in_world, &placed.beam)).flatten();
        let on_plane = plane.map(|plane| {
            let ranging = (RANGE_NOISE_M * plane.axis.dot(&placed.beam)).powi(2) / placed.feature.returns;
            let variance = plane.variance + ranging + pointing + PLANE_FLOOR_M.powi(2);
            Correspondence { offset: plane.offset, geometry: Geometry::Plane { normal: plane.axis }, variance }
        });
        on_plane.or_else(|| {
            let line = placed.feature.may_be(Shape::Line).then(|| self.line_near(&placed.in_world))??;
            let variance = line.variance + EDGE_POINTING_RAD.powi(2) * range_square + LINE_FLOOR_M.powi(2);
            Some(Correspondence { offset: line.offset, geometry: Geometry::Line { direction: line.axis }, variance })
        })
    }
}
