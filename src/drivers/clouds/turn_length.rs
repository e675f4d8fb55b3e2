//! How long a lidar takes to cover its view, which need not be how long its driver's clouds last.

use std::f32::consts::TAU;
use std::ops::Range;

use itertools::Itertools;
use nalgebra::Vector2;

use super::azimuth_times::{SLOWEST_TURN_S, wrapped};
use super::cloud::sample;
use super::directions::Directions;
use crate::estimation::math::quantile;
use crate::estimation::measurement::{PointBatch, SWEEP_S};

/// Of spinning lidars, from 25 Hz down.
const TURN_S: Range<f64> = 0.04..SLOWEST_TURN_S;
/// The heading is taken this often, in which time a head turns under 20°.
const STEP_S: f32 = 2e-3;
const SAMPLE: usize = 20_000;
/// The mean of the beams' unit vectors in one step is this long, if they point one way.
const ONE_WAY: f32 = 0.9;
/// This share of a spinning head's rates lie within the second of their median.
const STEADY_SHARE: f64 = 0.7;
const STEADY: f32 = 0.3;
/// Clouds that come within the first share of a turn are parts of one. Those that last the second hold several.
const PART: f64 = 0.87;
const SEVERAL: f64 = 1.3;
/// A turn this near to a whole number of clouds, or a cloud to a whole number of turns, is taken for that.
const WHOLE: f64 = 0.04;
/// A pattern that never repeats has covered its view once its directions are this near to those of a long cloud.
const COVERED: f32 = 0.4;

/// The time of a turn, if the points' azimuths advance steadily with their times.
pub fn spin_period_s(batches: &[PointBatch]) -> Option<f64> {
    let mut rates = batches.iter().flat_map(rates_of).collect_vec();
    let median = quantile(&mut rates, 0.5)?;
    let steady = rates.iter().filter(|rate| (*rate / median - 1.0).abs() < STEADY).copied().collect_vec();
    let turn_s = f64::from(steady.len() as f32 / steady.iter().sum::<f32>()).abs();
    (steady.len() as f64 > STEADY_SHARE * rates.len() as f64 && TURN_S.contains(&turn_s)).then_some(turn_s)
}

/// The length to cut the clouds to, which come `period_s` apart. `None` if each is a sweep as it is.
pub fn sweep_length_s(batches: &[PointBatch], period_s: f64) -> Option<f64> {
    let fullest = batches.iter().max_by_key(|batch| batch.points.len())?;
    let cloud_s = quantile(&mut batches.iter().map(|batch| batch.span.seconds()).collect_vec(), 0.5)?;
    let length_s = match spin_period_s(batches) {
        Some(turn_s) => (period_s < PART * turn_s || cloud_s > SEVERAL * turn_s).then_some(turn_s)?,
        None if period_s < TURN_S.start => SWEEP_S,
        None if cloud_s > SLOWEST_TURN_S => {
            let first = Directions::of(&fullest.points, |time_s| f64::from(time_s) < SWEEP_S);
            (first.distance(&Directions::of(&fullest.points, |_| true)) < COVERED).then_some(SWEEP_S)?
        }
        None => return None,
    };
    let whole = [period_s * (length_s / period_s).round(), period_s / (period_s / length_s).round()];
    Some(whole.into_iter().find(|whole_s| (whole_s / length_s - 1.0).abs() < WHOLE).unwrap_or(length_s))
}

/// The beams of one step, summed.
#[derive(Clone, Copy, Default)]
struct Beams {
    heading: Vector2<f32>,
    time_s: f32,
    count: f32,
}

/// In turns a second, from each step to the next. Zero where the beams do not point one way.
fn rates_of(batch: &PointBatch) -> Vec<f32> {
    let seconds = batch.span.seconds() as f32;
    let mut steps = vec![Beams::default(); ((seconds / STEP_S) as usize).clamp(2, SAMPLE)];
    let per_s = steps.len() as f32 / seconds;
    for (index, position) in sample(&batch.points, SAMPLE) {
        let time_s = batch.points.time_s[index];
        let step = steps.get_mut((time_s * per_s) as usize).filter(|_| time_s.is_finite());
        if let Some((step, heading)) = step.zip(position.xy().try_normalize(1e-3)) {
            *step = Beams { heading: step.heading + heading, time_s: step.time_s + time_s, count: step.count + 1.0 };
        }
    }
    let rate = |[one, next]: &[Beams; 2]| {
        let bearing = |beams: &Beams| beams.heading.y.atan2(beams.heading.x) / TAU;
        let elapsed_s = next.time_s / next.count - one.time_s / one.count;
        let points_one_way = [one, next].iter().all(|beams| beams.heading.norm() > ONE_WAY * beams.count);
        if points_one_way { wrapped(bearing(next) - bearing(one)) / elapsed_s } else { 0.0 }
    };
    steps.array_windows().filter(|[one, next]| one.count > 0.0 && next.count > 0.0).map(rate).collect()
}
