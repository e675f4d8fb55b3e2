//! A map's points, and their thinning to one for each small cube.

use rustc_hash::FxHashMap;

use crate::estimation::math::{Pose, Vec3, se3};

/// The side of the cubes.
pub const SPACING_M: f64 = 0.2;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct MapPoint {
    pub position: Vec3,
    pub intensity: f32,
    /// Black where no camera saw it.
    pub colour: [u8; 3],
    /// How many returns it is the mean of, up to 255.
    pub weight: u8,
}

impl MapPoint {
    pub fn moved(&self, by: &Pose) -> Self {
        Self { position: se3::transform(by, &self.position), ..*self }
    }
}

/// The mean of the points in each cube, in the order in which the cubes were first hit.
#[derive(Default)]
pub struct Thinned {
    pub points: Vec<MapPoint>,
    places: FxHashMap<[i32; 3], u32>,
}

impl Thinned {
    #[inline]
    pub fn add(&mut self, point: MapPoint) {
        // Shifted to be positive, so that truncation rounds down.
        let cube = point.position.map(|metres| (metres / SPACING_M + 1e10) as i64 as i32).into();
        let place = *self.places.entry(cube).or_insert(self.points.len() as u32);
        let Some(mean) = self.points.get_mut(place as usize) else { return self.points.push(point) };
        let share = f32::from(point.weight) / (f32::from(point.weight) + f32::from(mean.weight)).max(1.0);
        mean.position += (point.position - mean.position) * f64::from(share);
        mean.intensity += (point.intensity - mean.intensity) * share;
        mean.weight = mean.weight.saturating_add(point.weight);
        if mean.colour == [0; 3] {
            mean.colour = point.colour;
        }
    }
}
