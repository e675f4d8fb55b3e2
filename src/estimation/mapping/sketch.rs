//! A map of any size in a bounded number of points, to look at. Its cubes grow as the map does.

use rustc_hash::FxHashSet;

use super::point::{MapPoint, SPACING_M};

/// On surfaces, cubes that are so much larger keep half of the points.
const GROWTH: f64 = std::f64::consts::SQRT_2;
/// About the origin, space never shrinks to fewer cubes.
const LEAST_POINTS: usize = 8;

pub struct Sketch {
    max_points: usize,
    cube_m: f64,
    filled: FxHashSet<[i32; 3]>,
    /// The first of each cube.
    points: Vec<MapPoint>,
}

impl Sketch {
    pub fn new(max_points: usize) -> Self {
        let max_points = max_points.max(LEAST_POINTS + 1);
        Self { max_points, cube_m: SPACING_M, filled: FxHashSet::default(), points: Vec::new() }
    }

    pub fn points(&self) -> &[MapPoint] {
        &self.points
    }

    pub fn add(&mut self, point: &MapPoint) {
        if self.filled.insert(cube_of(point, self.cube_m)) {
            self.points.push(*point);
        }
        while self.points.len() > self.max_points {
            self.cube_m *= GROWTH;
            self.filled.clear();
            self.points.retain(|point| self.filled.insert(cube_of(point, self.cube_m)));
        }
    }
}

fn cube_of(point: &MapPoint, cube_m: f64) -> [i32; 3] {
    point.position.map(|metres| (metres / cube_m).floor() as i32).into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::Vec3;

    #[test]
    fn it_stays_within_its_points_and_covers_the_first_place_as_well_as_the_last() {
        let mut sketch = Sketch::new(1000);
        for index in 0..100_000 {
            let position = Vec3::new(f64::from(index / 100), f64::from(index % 100), 0.0) * 0.3;
            sketch.add(&MapPoint { position, ..MapPoint::default() });
        }
        let near = sketch.points().iter().filter(|point| point.position.x < 150.0).count();
        let all = sketch.points().len();
        assert!((400..=1000).contains(&all) && near.abs_diff(all / 2) < all / 20, "{near} of {all}");
    }
}
