//! A map's points, and their thinning to one for each small cube.

use rustc_hash::FxHashMap;

use crate::math::{Pose, Vec3};

/// The side of the cubes.
pub const SPACING_M: f64 = 0.2;
/// Of a point about a near origin: position and intensity as 32-bit floats, colour, and weight.
pub const POINT_BYTES: usize = 20;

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
        Self { position: by.rotation * self.position + by.translation.vector, ..*self }
    }
}

pub fn encode(points: &[MapPoint], origin: &Vec3) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(points.len() * POINT_BYTES);
    for point in points {
        let local = (point.position - origin).cast::<f32>();
        bytes.extend([local.x, local.y, local.z, point.intensity].map(f32::to_le_bytes).as_flattened());
        bytes.extend(point.colour.iter().chain([&point.weight]));
    }
    bytes
}

pub fn decode(bytes: &[u8], origin: &Vec3) -> Vec<MapPoint> {
    let point = |bytes: &[u8; POINT_BYTES]| {
        let words = bytes.as_chunks::<4>().0;
        let [x, y, z, intensity] = [0, 1, 2, 3].map(|at| f32::from_le_bytes(words[at]));
        let [red, green, blue, weight] = words[4];
        MapPoint {
            position: origin + Vec3::new(x.into(), y.into(), z.into()),
            intensity,
            colour: [red, green, blue],
            weight,
        }
    };
    bytes.as_chunks().0.iter().map(point).filter(|point| point.position.iter().all(|value| value.is_finite())).collect()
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
