//! A sweep's usable points, ring by ring in the order of firing.

use crate::math::{Vec3f, quantile};
use crate::sensor::Sweep;

/// No lidar reaches farther. Also keeps out NaN and infinity.
const MAX_RANGE_M: f32 = 1000.0;
/// Returns this near, as a share of the median range, are taken for the vehicle or the person that carries the
/// sensor. The share gives a car's roof a wide berth and still leaves the walls of a corridor.
const OWN_BODY_SHARE: f32 = 0.3;
const OWN_BODY_M: (f32, f32) = (0.5, 3.0);

#[derive(Clone, Copy, Debug, Default)]
pub struct TimedPoint {
    pub position: Vec3f,
    pub time_s: f32,
}

pub struct Rings {
    points: Vec<TimedPoint>,
    /// Where each ring starts and ends in `points`.
    bounds: Vec<(usize, usize)>,
    pub median_range_m: f32,
}

/// Tells the points that belong to the surroundings.
#[derive(Clone, Copy)]
pub struct RangeGate {
    pub median_m: f32,
    min_square: f32,
}

impl RangeGate {
    pub fn of(sweep: &Sweep) -> Self {
        // The stride is prime, so that it meets every ring.
        let sample = (0..sweep.len()).step_by(if sweep.len() > 5000 { 61 } else { 1 });
        let mut ranges: Vec<f32> = sample
            .map(|i| sweep.point(i).position.norm())
            .filter(|range| (OWN_BODY_M.0..MAX_RANGE_M).contains(range))
            .collect();
        let median_m = quantile(&mut ranges, 0.5).unwrap_or(1.0);
        Self { median_m, min_square: (OWN_BODY_SHARE * median_m).clamp(OWN_BODY_M.0, OWN_BODY_M.1).powi(2) }
    }

    #[inline]
    pub fn admits(self, position: &Vec3f, time_s: f32) -> bool {
        let square = position.norm_squared();
        (square > self.min_square) & (square < MAX_RANGE_M * MAX_RANGE_M) & time_s.is_finite()
    }
}

impl Rings {
    pub fn of(sweep: &Sweep) -> Self {
        let gate = RangeGate::of(sweep);
        let mut bounds = vec![(0, 0); sweep.ring.iter().max().map_or(0, |last| *last as usize + 1)];
        sweep.ring.iter().for_each(|ring| bounds[*ring as usize].1 += 1);
        let mut start = 0;
        for ring in &mut bounds {
            (*ring, start) = ((start, start), start + ring.1);
        }
        let mut points = vec![TimedPoint::default(); sweep.len()];
        for ((((x, y), z), time_s), ring) in
            sweep.x.iter().zip(&sweep.y).zip(&sweep.z).zip(&sweep.time_s).zip(&sweep.ring)
        {
            let position = Vec3f::new(*x, *y, *z);
            let end = &mut bounds[*ring as usize].1;
            points[*end] = TimedPoint { position, time_s: *time_s };
            *end += usize::from(gate.admits(&position, *time_s));
        }
        Self { points, bounds, median_range_m: gate.median_m }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[TimedPoint]> {
        self.bounds.iter().map(|&(start, end)| &self.points[start..end])
    }
}
