//! How much each fix counts.
//!
//! A receiver's error wanders as a Gauss-Markov process, so of fixes that are Δt apart each is worth tanh(Δt / 2τ) of
//! an independent one. And a fix is an outlier if it misses the track otherwise than its neighbours do. The trend of
//! their misses is drift, which is there to be taken out.

use std::ops::Range;

use itertools::Itertools;

use super::track::TrackedFix;
use crate::estimation::math::least_squares::noise_of;
use crate::estimation::math::{Vec3, quantile};
use crate::estimation::measurement::GnssFix;

/// Neighbours are this near in time. That is long against a burst of multipath, and short against drift.
const NEIGHBOURS_S: f64 = 15.0;
/// Their slope is taken over this part of them: enough to rise above noise, while few pairs span a jump.
const SLOPE_PARTS: usize = 8;
/// A briefer glimpse of the sky may be all multipath, and is left out.
const MIN_GLIMPSE_S: f64 = 4.0;
/// At this many standard deviations from its neighbours, a fix has a quarter of its weight.
const OUTLIER_SIGMAS: f64 = 5.0;
/// So it has at this distance from the track, whatever its neighbours say. Greater drift is taken out step by step.
const FAR_M: f64 = 30.0;

pub struct Screening {
    /// For each fix, its worth as a share of an independent one.
    pub shares: Vec<f64>,
    /// Each fix is among its own.
    neighbours: Vec<Range<usize>>,
}

impl Screening {
    pub fn of(fixes: &[TrackedFix]) -> Self {
        let gaps_s = fixes.array_windows().map(|[one, next]| next.fix.time.since(one.fix.time).abs()).collect_vec();
        let usual_s = quantile(&mut gaps_s.clone(), 0.5).unwrap_or(0.0);
        let neighbours_of = |one: &TrackedFix| {
            let first_from = |seconds: f64| {
                fixes.partition_point(|other| (other.restarts, other.time) < (one.restarts, one.time.plus(seconds)))
            };
            let start = first_from(-NEIGHBOURS_S);
            start..first_from(NEIGHBOURS_S).max(start)
        };
        let neighbours = fixes.iter().map(neighbours_of).collect_vec();
        // The first fix after an outage is not credited with all of it, being the likeliest to be wrong.
        let share = |(gap_s, near): (f64, &Range<usize>)| {
            let is_brief = near.len() as f64 * usual_s < MIN_GLIMPSE_S;
            if is_brief { 0.0 } else { (gap_s.min(usual_s) / (2.0 * GnssFix::WANDER_S)).tanh() }
        };
        Self { shares: [usual_s].into_iter().chain(gaps_s).zip(&neighbours).map(share).collect(), neighbours }
    }

    /// The inverse standard deviations to give each fix, east, north and up, if the track misses them by `misses_m`.
    pub fn root_weights(&self, fixes: &[TrackedFix], misses_m: &[Vec3]) -> Vec<Vec3> {
        let root_weight = |index: usize| {
            let sigmas_m = [0, 1, 2].map(|axis| sigma_m(&fixes[index], axis));
            let deviation = |axis: usize| {
                let measured = self.neighbours[index].clone().filter(|near| sigma_m(&fixes[*near], axis).is_some());
                let miss = |near: usize| Miss {
                    after_s: fixes[near].fix.time.since(fixes[index].fix.time),
                    metres: misses_m[near][axis],
                };
                let sigma_m = sigmas_m[axis]?;
                let trend = Trend::of(&measured.map(miss).collect_vec())?;
                Some((misses_m[index][axis] - trend.now_m) / sigma_m.max(trend.scatter_m))
            };
            let deviations = Vec3::from_fn(|axis, _| deviation(axis).unwrap_or(0.0));
            let miss_m = Vec3::from_fn(|axis, _| sigmas_m[axis].map_or(0.0, |_| misses_m[index][axis]));
            let robust = root_of_weight(deviations.norm() / OUTLIER_SIGMAS) * root_of_weight(miss_m.norm() / FAR_M);
            Vec3::from(sigmas_m.map(|sigma_m| sigma_m.map_or(0.0, f64::recip))) * self.shares[index].sqrt() * robust
        };
        (0..fixes.len()).map(root_weight).collect()
    }
}

struct Miss {
    after_s: f64,
    metres: f64,
}

/// The straight line through most of some misses.
struct Trend {
    now_m: f64,
    /// About the line. Until the track has settled, it is more than the fixes' own error.
    scatter_m: f64,
}

impl Trend {
    fn of(misses: &[Miss]) -> Option<Self> {
        let pairs = misses.iter().zip(misses.iter().skip(misses.len() / SLOPE_PARTS + 1));
        let slopes = pairs.map(|(one, later)| (later.metres - one.metres) / (later.after_s - one.after_s));
        let slope = quantile(&mut slopes.filter(|slope| slope.is_finite()).collect_vec(), 0.5).unwrap_or(0.0);
        let mut level_m = misses.iter().map(|miss| miss.metres - slope * miss.after_s).collect_vec();
        let now_m = quantile(&mut level_m, 0.5)?;
        level_m.iter_mut().for_each(|metres| *metres -= now_m);
        Some(Self { now_m, scatter_m: noise_of(&level_m) })
    }
}

fn sigma_m(tracked: &TrackedFix, axis: usize) -> Option<f64> {
    if axis < 2 { Some(tracked.fix.sigma_m) } else { tracked.fix.height.map(|height| height.sigma_m) }
}

/// Of the Geman-McClure cost.
fn root_of_weight(error: f64) -> f64 {
    (1.0 + error * error).recip()
}
