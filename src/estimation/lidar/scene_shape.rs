//! What a matched sweep's surfaces look like, as the inputs of the bias model (Tang 2018, 4.2.4).

use std::f32::consts::TAU;

use crate::estimation::math::{Vec3f, azimuth};

pub const SLICES: usize = 16;
/// A normal points up within about 25°.
const LEVEL: f32 = 0.9;

/// Shares of all the sweep's features, in the body's axes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SceneShape {
    /// The sums of the sizes of the normals' components (eq. 4.14).
    pub normals: [f32; 3],
    /// How many lie on level surfaces, in each slice of azimuth.
    pub level: [f32; SLICES],
}

impl SceneShape {
    #[inline]
    pub fn add(&mut self, position: &Vec3f, normal: &Vec3f, share: f32) {
        self.normals.iter_mut().zip(normal).for_each(|(sum, part)| *sum += part.abs() * share);
        if normal.z.abs() > LEVEL {
            self.level[((azimuth(position.x, position.y) / TAU + 0.5) * SLICES as f32) as usize % SLICES] += share;
        }
    }
}
