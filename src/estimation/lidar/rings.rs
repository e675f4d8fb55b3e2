//! A sweep's usable points, ring by ring in the order of firing.

use std::ops::Range;

use crate::estimation::math::{Vec3f, quantile};
use crate::estimation::measurement::{Points, Sweep};

/// No lidar reaches farther. Also keeps out NaN and infinity.
const MAX_RANGE_M: f32 = 1000.0;
/// Returns this near, as a share of the median range, are taken for the vehicle or the person that carries the
/// sensor. The share gives a car's roof a wide berth and still leaves the walls of a corridor.
const OWN_BODY_SHARE: f32 = 0.3;
const MIN_OWN_BODY_M: f32 = 0.5;
const MAX_OWN_BODY_M: f32 = 3.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct TimedPoint {
    pub position: Vec3f,
    pub time_s: f32,
}

pub struct Rings {
    points: Vec<TimedPoint>,
    /// Where each ring lies in `points`.
    bounds: Vec<Range<usize>>,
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
        let sample = (0..sweep.points.len()).step_by(if sweep.points.len() > 5000 { 61 } else { 1 });
        let mut ranges: Vec<f32> = sample
            .map(|i| sweep.points.at(i).position.norm())
            .filter(|range| (MIN_OWN_BODY_M..MAX_RANGE_M).contains(range))
            .collect();
        let median_m = quantile(&mut ranges, 0.5).unwrap_or(1.0);
        Self { median_m, min_square: (OWN_BODY_SHARE * median_m).clamp(MIN_OWN_BODY_M, MAX_OWN_BODY_M).powi(2) }
    }

    #[inline]
    pub fn admits(self, position: &Vec3f, time_s: f32) -> bool {
        let square = position.norm_squared();
        (square > self.min_square) & (square < MAX_RANGE_M * MAX_RANGE_M) & time_s.is_finite()
    }
}

impl Rings {
    /// A counting sort by ring.
    pub fn of(sweep: &Sweep) -> Self {
        let gate = RangeGate::of(sweep);
        let Points { x, y, z, time_s, ring, .. } = &sweep.points;
        let mut counts = vec![0; ring.iter().max().map_or(0, |last| *last as usize + 1)];
        ring.iter().for_each(|ring| counts[*ring as usize] += 1);
        let mut bounds = Vec::with_capacity(counts.len());
        let mut start = 0;
        for count in counts {
            bounds.push(start..start);
            start += count;
        }
        let mut points = vec![TimedPoint::default(); x.len()];
        for (x, y, z, time_s, ring) in itertools::izip!(x, y, z, time_s, ring) {
            let position = Vec3f::new(*x, *y, *z);
            let end = &mut bounds[*ring as usize].end;
            // With no branch: a point that the gate refuses is overwritten by the next.
            points[*end] = TimedPoint { position, time_s: *time_s };
            *end += usize::from(gate.admits(&position, *time_s));
        }
        Self { points, bounds, median_range_m: gate.median_m }
    }

    pub fn count(&self) -> usize {
        self.bounds.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &[TimedPoint]> {
        self.bounds.iter().map(|ring| &self.points[ring.clone()])
    }
}
