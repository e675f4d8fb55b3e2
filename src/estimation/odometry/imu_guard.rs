//! Keeps a faulty IMU away from the pose. With a wrong unit, mount or clock, the lidar does better alone.

use crate::estimation::math::{Time, Vec3};
use crate::estimation::measurement::ImuSample;

/// Over about a second, the size of the specific force stays this near to gravity's on anything that drives or flies.
const FORCE: std::ops::Range<f64> = 4.0..25.0;
const FORCE_MEMORY: f64 = 0.005;
/// An axis that repeats a value over this one for this many samples is at its limit.
const SATURATION: (f64, f64, u32) = (3.0, 15.0, 5);
/// The IMU is set aside when the lidar contradicts it in this many of the last 16 sweeps.
const CONTRADICTIONS: u32 = 3;
/// For this long, and twice as long each time that it fails again.
const FIRST_REST_S: f64 = 1.0;
const LONGEST_REST_S: f64 = 300.0;
/// Afterwards it must agree for this long before it counts as in use.
const PROBATION_S: f64 = 2.0;

#[derive(Default)]
pub struct ImuGuard {
    force: Option<f64>,
    saturation: Saturation,
    /// One bit for each recent sweep, the newest lowest.
    contradictions: u16,
    /// When it was set aside, and for how long.
    rest: Option<(Time, f64)>,
}

/// Finds axes that are stuck at their limit.
#[derive(Default)]
pub struct Saturation {
    last: [Vec3; 2],
    repeats: [u32; 6],
}

impl Saturation {
    /// The axis that is, counting the gyro's three first.
    pub fn check(&mut self, sample: &ImuSample) -> Option<usize> {
        let (now, before) =
            ([sample.gyro, sample.accel], std::mem::replace(&mut self.last, [sample.gyro, sample.accel]));
        for (axis, repeats) in self.repeats.iter_mut().enumerate() {
            let value = now[axis / 3][axis % 3];
            let is_stuck = value == before[axis / 3][axis % 3] && value.abs() > [SATURATION.0, SATURATION.1][axis / 3];
            *repeats = if is_stuck { repeats.saturating_add(1) } else { 0 };
        }
        self.repeats.iter().position(|repeats| *repeats + 1 >= SATURATION.2)
    }
}

impl ImuGuard {
    pub fn admits(&mut self, sample: &ImuSample) -> bool {
        let force = self.force.get_or_insert(sample.accel.norm());
        *force += (sample.accel.norm() - *force) * FORCE_MEMORY;
        FORCE.contains(force) & self.saturation.check(sample).is_none() & !self.is_set_aside(sample.time)
    }

    pub fn is_set_aside(&self, time: Time) -> bool {
        self.rests(time, 0.0)
    }

    fn rests(&self, time: Time, longer_s: f64) -> bool {
        self.rest.is_some_and(|(since, rest_s)| (-1.0..rest_s + longer_s).contains(&time.since(since)))
    }

    /// Returns whether the IMU is to be set aside now.
    pub fn judge(&mut self, is_contradicted: bool) -> bool {
        self.contradictions = self.contradictions << 1 | u16::from(is_contradicted);
        self.contradictions.count_ones() >= CONTRADICTIONS
    }

    pub fn set_aside(&mut self, time: Time) {
        let again = self.rest.filter(|_| self.rests(time, LONGEST_REST_S));
        let rest_s = again.map_or(FIRST_REST_S, |(_, rest_s)| (2.0 * rest_s).min(LONGEST_REST_S));
        (self.rest, self.contradictions) = (Some((time, rest_s)), 0);
    }

    pub fn is_in_doubt(&self, time: Time) -> bool {
        self.contradictions & 0b11 != 0 || self.rests(time, PROBATION_S)
    }
}
