//! How thick surfaces come out when successive sweeps are laid over each other.
//!
//! In each cube, the thickness `d` is the points' standard deviation across their best plane. The blur is the
//! geometric mean of `d` over all points, so that it weighs the walls that can be sharp, and not the bushes.

use rustc_hash::FxHashMap;

use crate::estimation::math::{Mat3, Vec3, se3};
use crate::estimation::odometry::Refined;

const POINTS_PER_SWEEP: usize = 3000;
/// The cubes are this share of the median range across.
const CUBE_SHARE: f64 = 0.1;
/// With fewer points, any cube looks flat.
const MIN_POINTS: f64 = 12.0;
/// No lidar is sharper.
const NOISE_M: f64 = 0.005;
/// Thicker than this share of the cube is no surface.
const SHAPELESS: f64 = 0.15;

#[derive(Default)]
struct Moments {
    count: f64,
    sum: Vec3,
    squares: Mat3,
}

/// In metres. Of the `sweeps` that there were, those that were not placed count as shapeless.
pub fn blur_m<'a>(refined: impl Iterator<Item = &'a Refined>, sweeps: usize, median_range_m: f64) -> f64 {
    let cube_m = CUBE_SHARE * median_range_m;
    let mut places = FxHashMap::<[i64; 3], usize>::default();
    let mut cubes = Vec::<Moments>::new();
    let mut placed = 0;
    for (one, view) in refined.filter_map(|one| Some((one, one.view.as_ref()?))) {
        placed += 1;
        // An odd stride meets every ring.
        for (position, _) in view.points((view.returns() / POINTS_PER_SWEEP) | 1) {
            let in_cubes = se3::transform(&one.world_from_body, &position.cast()) / cube_m;
            let corner = in_cubes.map(f64::floor);
            let place = *places.entry(corner.map(|side| side as i64).into()).or_insert(cubes.len());
            cubes.resize_with(places.len(), Moments::default);
            let cube = &mut cubes[place];
            let within = in_cubes - corner;
            cube.count += 1.0;
            cube.sum += within;
            cube.squares += within * within.transpose();
        }
    }
    let floor = (NOISE_M / cube_m).powi(2);
    let log_variance = |cube: &Moments| {
        let mean = cube.sum / cube.count;
        let across = (cube.squares / cube.count - mean * mean.transpose()).symmetric_eigenvalues().min();
        (across.max(0.0) + floor).min(SHAPELESS.powi(2)).ln()
    };
    let filled = || cubes.iter().filter(|cube| cube.count >= MIN_POINTS);
    let points: f64 = cubes.iter().map(|cube| cube.count).sum();
    let sharpening = filled().map(|cube| cube.count * (log_variance(cube) - 2.0 * SHAPELESS.ln())).sum::<f64>();
    let share_placed = f64::from(placed) / sweeps.max(1) as f64;
    cube_m * SHAPELESS * (share_placed * sharpening / points.max(1.0) / 2.0).exp()
}
