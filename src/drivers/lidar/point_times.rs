//! Makes sense of the times that drivers give their points, and recovers them where there are none.

use std::f32::consts::TAU;

use itertools::Itertools;

use crate::estimation::math::{Span, Time, least_by};
use crate::estimation::measurement::{Point, PointBatch, Turn};

const UNITS_S: [f64; 4] = [1.0, 1e-3, 1e-6, 1e-9];
const USUAL_SWEEP_S: f64 = 0.1;
/// The slowest two-axis scanners take a few seconds for a sweep.
const MAX_SWEEP_S: f64 = 10.0;

/// What the sweeps so far have shown.
#[derive(Default)]
pub struct PointTimes {
    unit: Option<Unit>,
    /// From one stamp to the next.
    period_s: Option<f64>,
    last_stamp: Option<Time>,
    pub untimed_sweeps: u64,
}

#[derive(Clone, Copy)]
struct Unit {
    seconds: f64,
    /// The size of the cloud that showed it. A small one may be only a sliver of a turn.
    points: usize,
}

impl PointTimes {
    /// `period_s` is from one stamp to the next, if that is known beforehand.
    pub fn new(period_s: Option<f64>) -> Self {
        Self { period_s, ..Self::default() }
    }

    /// Fills in a turn whose span starts at its stamp. The times may be in any unit, and absolute or from the stamp.
    pub fn set(&mut self, batch: &mut PointBatch, times: Option<Vec<f64>>) -> Result<(), String> {
        let stamp = batch.span.start;
        let step_s = self.last_stamp.replace(stamp).map(|last| stamp.since(last));
        self.period_s = [self.period_s, step_s.filter(|step_s| (0.02..MAX_SWEEP_S).contains(step_s))]
            .into_iter()
            .flatten()
            .reduce(f64::min);
        let times = times.unwrap_or_default();
        // Some drivers leave a zero in the absolute time of a point with no return.
        let is_real = |(index, time): &(usize, &f64)| {
            time.is_finite()
                && (batch.points.x[*index] != 0.0 || batch.points.y[*index] != 0.0)
                && !batch.points.x[*index].is_nan()
        };
        let (first, last) = times
            .iter()
            .enumerate()
            .filter(is_real)
            .fold((f64::MAX, f64::MIN), |(first, last), (_, time)| (first.min(*time), last.max(*time)));
        // An epoch time in a 32-bit float moves in steps of minutes.
        if first >= last || (first > 1e8 && first == f64::from(first as f32) && last == f64::from(last as f32)) {
            self.untimed_sweeps += u64::from(!batch.points.is_empty());
            by_azimuth(batch, self.period_s.filter(|period_s| *period_s < 0.25).unwrap_or(USUAL_SWEEP_S));
            return Ok(());
        }
        if self.unit.is_none_or(|unit| batch.points.len() > 2 * unit.points) {
            let misfit = |unit_s: &f64| ((last - first) * unit_s / self.period_s.unwrap_or(USUAL_SWEEP_S)).ln().abs();
            self.unit = least_by(UNITS_S, misfit).map(|seconds| Unit { seconds, points: batch.points.len() });
        }
        let unit_s = self.unit.map_or(1.0, |unit| unit.seconds);
        let seconds = (last - first) * unit_s;
        if seconds > MAX_SWEEP_S {
            return Err(format!(
                "its point times reach from {first} to {last}, which is no sweep in any unit. Check the time field"
            ));
        }
        let start = match Time(0).plus(first * unit_s) {
            absolute if absolute.since(stamp).abs() < seconds + 0.5 && stamp.since(Time(0)) > 2.0 * seconds + 1.0 => {
                absolute
            }
            _ if (first * unit_s).abs() < 2.0 * seconds + USUAL_SWEEP_S => stamp.plus(first * unit_s),
            // On the sensor's own clock.
            _ => stamp,
        };
        batch.span = Span { start, end: start.plus(seconds) };
        batch.points.time_s = times.iter().map(|time| ((time - first) * unit_s) as f32).collect();
        Ok(())
    }
}

/// Fills in a batch whose span starts at its stamp, where the times are known to be seconds from that.
pub fn set_stated_times(batch: &mut PointBatch, times_s: &[f32]) -> Result<(), String> {
    if times_s.len() != batch.points.len() {
        return Err(format!("it has {} points and {} times. Give a time for each", batch.points.len(), times_s.len()));
    }
    // Drivers leave anything in the time of a point with no return.
    let has_return = |point: &Point| point.position.norm_squared().is_normal();
    let of_returns =
        || batch.points.iter().zip(times_s).filter(|(point, _)| has_return(point)).map(|(_, time_s)| *time_s);
    let is_near = |time_s: &f32| f64::from(time_s.abs()) <= MAX_SWEEP_S;
    if let Some(stray) = of_returns().find(|time_s| !is_near(time_s)) {
        return Err(format!("a point's time is {stray}. Give seconds from the stamp, within {MAX_SWEEP_S} of it"));
    }
    let of_blind_cloud = || times_s.iter().copied().filter(is_near).minmax().into_option();
    let (first_s, last_s) = of_returns().minmax().into_option().or_else(of_blind_cloud).unwrap_or_default();
    let stamp = batch.span.start;
    batch.span = Span { start: stamp.plus(first_s.into()), end: stamp.plus(last_s.into()) };
    batch.points.time_s = times_s.iter().map(|time_s| time_s - first_s).collect();
    batch.turn = Turn::Unknown;
    Ok(())
}

/// Spinning lidars turn clockwise, and a sweep starts at its first point.
fn by_azimuth(batch: &mut PointBatch, period_s: f64) {
    let azimuths: Vec<f32> = batch
        .points
        .x
        .iter()
        .zip(&batch.points.y)
        .map(|(x, y)| if (*x, *y) == (0.0, 0.0) { f32::NAN } else { y.atan2(*x) })
        .collect();
    let Some(first) = azimuths.iter().find(|azimuth| azimuth.is_finite()) else { return };
    let phases: Vec<f32> = azimuths.iter().map(|azimuth| ((first - azimuth) / TAU).rem_euclid(1.0)).collect();
    let share = |index: usize| index as f32 / phases.len() as f32;
    let in_step = phases.iter().enumerate().filter(|(index, phase)| (*phase - share(*index)).abs() < 0.2).count();
    let is_in_firing_order = in_step > phases.iter().filter(|phase| phase.is_finite()).count() * 4 / 5;
    for (index, (time_s, phase)) in batch.points.time_s.iter_mut().zip(&phases).enumerate() {
        // Lasers point a little apart, so near the seam only the order tells the start of a turn from its end.
        let turns = if is_in_firing_order { (share(index) - phase).round() } else { 0.0 };
        *time_s = (phase + turns).clamp(0.0, 1.0) * period_s as f32;
    }
    batch.span.end = batch.span.start.plus(period_s * 0.999);
}
