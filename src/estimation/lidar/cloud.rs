//! Points in the world, searched by nearness.

use crate::estimation::math::nearest::Nearest;
use crate::estimation::math::{Vec3, Vec3f};

pub struct Cloud {
    origin: Vec3,
    points: Vec<[f32; 3]>,
    nearest: Nearest<3>,
}

impl Cloud {
    pub fn new(in_world: impl Iterator<Item = Vec3>) -> Self {
        let mut in_world = in_world.filter(|point| point.iter().all(|value| value.is_finite())).peekable();
        let origin = in_world.peek().copied().unwrap_or_default();
        let points: Vec<[f32; 3]> = in_world.map(|point| (point - origin).cast().into()).collect();
        Self { origin, nearest: Nearest::among(&points), points }
    }

    /// From each of the nearest points to the query, the shortest first.
    pub fn offsets(&self, in_world: &Vec3, count: usize, radius_m: f32) -> Vec<Vec3f> {
        let query: Vec3f = (in_world - self.origin).cast();
        self.nearest.to(&query.into(), count, radius_m).map(|index| query - Vec3f::from(self.points[index])).collect()
    }
}
