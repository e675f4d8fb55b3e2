//! What KITTI's sweep files leave out or have wrong.

use std::f32::consts::{PI, TAU};

use fearless_simd::dispatch;

use crate::estimation::math::{Span, azimuth, simd};
use crate::estimation::measurement::{PointBatch, Points};

/// KITTI's beams point this much higher than its files say (Deschaud, IMLS-SLAM).
const ELEVATION_CORRECTION: f32 = 0.205 * PI / 180.0;
const RINGS: u32 = 64;

/// Corrects the elevations of a sweep as stored, and recovers its rings and point times from its azimuths.
pub fn restore(batch: &mut PointBatch, span: Span) {
    batch.span = span;
    let points = &mut batch.points;
    dispatch!(simd::best(), _ => raise_and_find_phase(points));
    // Rings are stored from the top down, each anticlockwise from the front, where the phase passes one half.
    let mut ring = RINGS - 1;
    let mut previous = 0.0;
    let seconds = span.seconds() as f32;
    let mut passed_rear = false;
    for (phase, slot) in points.time_s.iter_mut().zip(&mut points.ring) {
        passed_rear |= *phase > 0.75;
        if passed_rear && (0.5..0.75).contains(&previous) && (0.25..0.5).contains(phase) {
            ring = ring.saturating_sub(1);
            passed_rear = false;
        }
        *slot = ring;
        previous = *phase;
        *phase *= seconds;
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
    use crate::estimation::math::{Time, Vec3f};
    use crate::estimation::measurement::Point;

    #[test]
    fn rings_times_and_elevations_are_restored() {
        let mut sweep = PointBatch::default();
        for degrees in (5..720).step_by(10).map(|degrees| (degrees as f32).to_radians()) {
            sweep
                .points
                .push(Point { position: Vec3f::new(degrees.cos(), degrees.sin(), 0.0) * 20.0, ..Point::default() });
        }
        restore(&mut sweep, Span { start: Time(0), end: Time(100_000_000) });
        for (index, point) in sweep.points.iter().enumerate() {
            let turn = (0.5 - (10 * index + 5) as f32 / 360.0).rem_euclid(1.0);
            assert!((point.time_s - 0.1 * turn).abs() < 1e-6);
            assert!(((point.position.z / point.position.norm()).asin().to_degrees() - 0.205).abs() < 1e-4);
            assert_eq!(usize::from(point.ring), 63 - index / 36);
        }
    }
}
