//! A grey camera at 20 Hz, with lens distortion, noise and a drifting exposure. Every surface is mottled.

use rand::Rng as _;

use super::noise::Rng;
use super::scene::cast;
use super::simulation::{START, Simulation};
use crate::estimation::math::{Vec2, Vec3};
use crate::estimation::measurement::{Frame, Image};

const RATE_HZ: f64 = 20.0;
const SKY: f64 = 210.0;
/// The sizes of the mottles.
const GRAINS_M: [f64; 2] = [0.25, 1.0];

/// None if the rig has no camera.
pub fn frames(simulation: &Simulation, mut rng: Rng) -> impl Iterator<Item = Frame> {
    let camera = simulation.config.camera.clone().unwrap_or_default();
    let [width, height] = camera.size.unwrap_or_default().map(|side| side as usize);
    let lens = camera.optics().map(|optics| optics.lens);
    let ray = |index: usize| lens?.ray(&Vec2::new((index % width) as f64, (index / width) as f64));
    let rays: Vec<Vec3> =
        (0..width * height).map(|index| ray(index).unwrap_or_default().push(1.0).normalize()).collect();
    let pixel_rad = lens.map_or(0.0, |lens| lens.focal.x.recip());
    (0..if lens.is_some() { (simulation.seconds * RATE_HZ) as u32 } else { 0 }).map(move |index| {
        let t = (f64::from(index) + 0.3) / RATE_HZ;
        let world_from_camera = (simulation.route)(t) * camera.mount.body_from_sensor();
        let origin = world_from_camera.translation.vector;
        let rotation = world_from_camera.rotation.to_rotation_matrix();
        let mut pixels = vec![0; width * height];
        let gain = 1.0 + 0.1 * (0.7 * t).sin();
        for x in 0..width {
            let across = rotation * rays[x].cross(&rays[(height - 1) * width + x]).normalize();
            let solids = simulation.scene.in_fan(&origin, &across, 0.03, 200.0);
            for index in (x..width * height).step_by(width) {
                let direction = rotation * rays[index];
                let shade = cast(&solids, &origin, &direction).map_or(SKY, |hit| {
                    let footprint_m = hit.range_m * pixel_rad / hit.normal.dot(&direction).abs().max(1e-3);
                    brightness(&(origin + direction * hit.range_m), &hit.normal, footprint_m)
                });
                pixels[index] = (shade * gain + f64::from(rng.next_u32() % 4)) as u8;
            }
        }
        Frame { time: START.plus(t), grey: Image { width, height, pixels }, ..Frame::default() }
    })
}

/// Mottles fade where a pixel's footprint nears their size, so that they do not alias.
fn brightness(point: &Vec3, normal: &Vec3, footprint_m: f64) -> f64 {
    let on_surface = match normal.iamax() {
        0 => point.yz(),
        1 => point.xz(),
        _ => point.xy(),
    };
    let layer = |grain_m: &f64| match (grain_m / footprint_m - 1.0).min(1.0) {
        contrast @ 0.0.. => contrast * mottle(&(on_surface / *grain_m)),
        _ => 0.0,
    };
    115.0 + 20.0 * normal.z + 10.0 * normal.y.abs() + 70.0 * GRAINS_M.iter().map(layer).sum::<f64>()
}

/// Smooth noise between -0.5 and 0.5, with a random value at each whole coordinate.
fn mottle(at: &Vec2) -> f64 {
    let at = at.add_scalar(1e6);
    let (x, y) = (at.x as u64, at.y as u64);
    let value = |x: u64, y: u64| {
        let mixed = (x << 32 ^ y).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        ((mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 48) as f64 / 65_536.0 - 0.5
    };
    let [across, down] = [at.x - x as f64, at.y - y as f64].map(|part| part * part * (3.0 - 2.0 * part));
    let row = |y: u64| value(x, y) * (1.0 - across) + value(x + 1, y) * across;
    row(y) * (1.0 - down) + row(y + 1) * down
}
