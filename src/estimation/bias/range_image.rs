//! A sweep as an image of mean ranges (Tang 2018, 4.3.1).

use std::f32::consts::TAU;

use crate::estimation::math::azimuth;
use crate::estimation::measurement::Sweep;

/// The sweeps whose range images the CNN sees at once.
pub const STACK: usize = 8;
pub const WIDTH: usize = 360;
pub const HEIGHT: usize = 64;
/// The elevations of the top and the bottom row, which hold every supported lidar.
const TOP_DEG: f32 = 16.0;
const BOTTOM_DEG: f32 = -31.0;
/// A pixel is the root of the range times this, so that a byte resolves near and far alike. Zero is no return.
const SCALE: f32 = 22.0;

pub type RangeImage = Box<[u8]>;

pub fn of(sweep: &Sweep) -> RangeImage {
    let mut cells = vec![(0.0, 0.0); WIDTH * HEIGHT];
    for position in
        sweep.points.iter().map(|point| point.position).filter(|position| (1.0..200.0).contains(&position.norm()))
    {
        let row =
            (TOP_DEG - azimuth(position.xy().norm(), position.z).to_degrees()) / (TOP_DEG - BOTTOM_DEG) * HEIGHT as f32;
        let column = (azimuth(position.x, position.y) / TAU + 0.5) * WIDTH as f32;
        let (sum_m, count) = &mut cells[(row as usize).min(HEIGHT - 1) * WIDTH + column as usize % WIDTH];
        *sum_m += position.norm();
        *count += 1.0;
    }
    cells.into_iter().map(|(sum_m, count): (f32, f32)| ((sum_m / count.max(1.0)).sqrt() * SCALE) as u8).collect()
}
