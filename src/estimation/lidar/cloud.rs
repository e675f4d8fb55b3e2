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

    /// The points, in the order that `nearest` counts them in.
    pub fn points(&self) -> impl Iterator<Item = Vec3> {
        self.points.iter().map(|point| self.origin + Vec3f::from(*point).cast())
    }

    /// The index of the nearest point, and the offset from it to the query.
    pub fn nearest(&self, in_world: &Vec3, radius_m: f32) -> Option<(usize, Vec3f)> {
        let query: Vec3f = (in_world - self.origin).cast();
        let index = self.nearest.one_to(&query.into(), radius_m)?;
        Some((index, query - Vec3f::from(self.points[index])))
    }

    /// The same of each of the nearest points, the nearest first.
    pub fn near(&self, in_world: &Vec3, count: usize, radius_m: f32) -> impl Iterator<Item = (usize, Vec3f)> {
        let query: Vec3f = (in_world - self.origin).cast();
        self.nearest
            .to(&query.into(), count, radius_m)
            .map(move |index| (index, query - Vec3f::from(self.points[index])))
    }

    /// Only their offsets.
    pub fn offsets(&self, in_world: &Vec3, count: usize, radius_m: f32) -> Vec<Vec3f> {
        self.near(in_world, count, radius_m).map(|(_, offset)| offset).collect()
    }
}
