//! What is matched: the mean of a few returns, or an edge.

use super::rings::TimedPoint;
use crate::estimation::local_map::Shape;
use crate::estimation::math::Vec3f;

/// Returns are averaged only within this time. Those across the seam of a sweep would blend its start and its end.
pub const AT_ONCE_S: f32 = 0.02;

#[derive(Clone, Copy, Debug)]
pub struct Feature {
    /// In the lidar's frame, at its own instant.
    pub position: Vec3f,
    /// Seconds from the sweep's start.
    pub time_s: f32,
    /// How many returns it is the mean of.
    pub returns: f32,
    /// `None` where the scan pattern does not show it, and the map must.
    pub shape: Option<Shape>,
    /// In a scan of several lidars, the one that saw it. Its position is then in the frame of the first.
    pub origin: u8,
    /// Where it is one point of a known scan line.
    pub scan_line: Option<u16>,
}

impl From<&TimedPoint> for Feature {
    fn from(point: &TimedPoint) -> Self {
        Self {
            position: point.position,
            time_s: point.time_s,
            returns: 1.0,
            shape: Some(Shape::Plane),
            origin: 0,
            scan_line: None,
        }
    }
}

impl Feature {
    pub fn may_be(&self, shape: Shape) -> bool {
        self.shape.is_none_or(|own| own == shape)
    }

    pub fn is_edge(&self) -> bool {
        self.shape == Some(Shape::Line)
    }
}
