//! What KITTI's sweep files leave out or have wrong.

use std::f32::consts::{PI, TAU};

use fearless_simd::dispatch;

use super::azimuth_times::{Direction, Order, Pattern};
use super::cloud::Cloud;
use crate::estimation::math::{azimuth, simd};
use crate::estimation::measurement::Points;

/// KITTI's beams point this much higher than its files say (Deschaud, IMLS-SLAM).
const ELEVATION_CORRECTION: f32 = 0.205 * PI / 180.0;
const RINGS: u32 = 64;

/// The sky takes up to this many rings' worth of returns.
const BLANK_RINGS: f32 = 16.0;

/// Whether it is laid out as KITTI's files are, and no driver's: bare points in 64 rings that run anticlockwise.
pub fn is_as_stored(cloud: &Cloud) -> bool {
    let is_bare = cloud.times.is_none() && cloud.points.ring.iter().all(|ring| *ring == 0);
    let fits = |pattern: Pattern| {
        (pattern.order, pattern.direction) == (Order::Rings, Direction::Anticlockwise)
            && (-BLANK_RINGS..1.0).contains(&(pattern.winding - RINGS as f32))
    };
    // Its reflectances run from 0 to 1, and its rings from the top down.
    let falls = cloud.points.z.first() > cloud.points.z.last();
    let is_reflectance = cloud.points.intensity.iter().all(|intensity| (0.0..=1.0).contains(intensity));
    is_bare && falls && is_reflectance && Pattern::of(&cloud.points).is_some_and(fits)
}

/// Corrects the elevations of a sweep as stored, and recovers its rings. Leaves in `time_s` each point's share of the turn.
pub fn restore(points: &mut Points) {
    dispatch!(simd::best(), _ => raise_and_find_phase(points));
    // Rings are stored from the top down, each anticlockwise from the front, where the phase passes one half.
    let mut ring = RINGS - 1;
    let mut previous = 0.0;

    let mut passed_rear = false;
    for (phase, slot) in points.time_s.iter().zip(&mut points.ring) {
        passed_rear |= *phase > 0.75;
        if passed_rear && (0.5..0.75).contains(&previous) && (0.25..0.5).contains(phase) {
            ring = ring.saturating_sub(1);
            passed_rear = false;
        }
        *slot = ring;
        previous = *phase;
    }
}

/// Leaves in `time_s` the share of the turn, which runs clockwise from the rear.
#[inline(always)]
fn raise_and_find_phase(points: &mut Points) {
    let (sin, cos) = ELEVATION_CORRECTION.sin_cos();
    for (((x, y), z), phase) in points.x.iter_mut().zip(&mut points.y).zip(&mut points.z).zip(&mut points.time_s) {
        let level = (*x * *x + *y * *y).sqrt().max(1e-6);
        let shrink = cos - sin * *z / level;
        *phase = 0.5 - azimuth(*x, *y) / TAU;
        *x *= shrink;
        *y *= shrink;
        *z = *z * cos + level * sin;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::Vec3f;
    use crate::estimation::measurement::Point;

    #[test]
    fn rings_times_and_elevations_are_restored() {
        let mut points = Points::default();
        for degrees in (5..720).step_by(10).map(|degrees| (degrees as f32).to_radians()) {
            points.push(Point { position: Vec3f::new(degrees.cos(), degrees.sin(), 0.0) * 20.0, ..Point::default() });
        }
        restore(&mut points);
        for (index, point) in points.iter().enumerate() {
            let turn = (0.5 - (10 * index + 5) as f32 / 360.0).rem_euclid(1.0);
            assert!((point.time_s - turn).abs() < 1e-5);
            assert!(((point.position.z / point.position.norm()).asin().to_degrees() - 0.205).abs() < 1e-4);
            assert_eq!(usize::from(point.ring), 63 - index / 36);
        }
    }
}
