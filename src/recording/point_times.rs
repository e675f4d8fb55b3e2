//! Makes sense of the times that drivers give their points, and recovers them where there are none.

use std::f32::consts::TAU;

use crate::math::{Span, Time};
use crate::sensor::Sweep;

const UNITS_S: [f64; 4] = [1.0, 1e-3, 1e-6, 1e-9];
const USUAL_SWEEP_S: f64 = 0.1;
/// The slowest two-axis scanners take a few seconds for a sweep.
const MAX_SWEEP_S: f64 = 10.0;

/// What the sweeps so far have shown.
#[derive(Default)]
pub struct PointTimes {
    /// The unit, and the size of the sweep that showed it. A small one may be only a sliver of a turn.
    unit: Option<(f64, usize)>,
    /// From one stamp to the next.
    pub period_s: Option<f64>,
    last_stamp: Option<Time>,
    pub untimed_sweeps: u64,
}

impl PointTimes {
    /// Fills in a sweep whose span starts at its stamp. The times may be in any unit, and absolute or from the stamp.
    pub fn set(&mut self, sweep: &mut Sweep, times: Option<Vec<f64>>) -> Result<(), String> {
        let stamp = sweep.span.start;
        let step_s = self.last_stamp.replace(stamp).map(|last| stamp.since(last));
        self.period_s = [self.period_s, step_s.filter(|step_s| (0.02..MAX_SWEEP_S).contains(step_s))]
            .into_iter()
            .flatten()
            .reduce(f64::min);
        let times = times.unwrap_or_default();
        // Some drivers leave a zero in the absolute time of a point with no return.
        let is_real = |(index, time): &(usize, &f64)| {
            time.is_finite() && (sweep.x[*index] != 0.0 || sweep.y[*index] != 0.0) && !sweep.x[*index].is_nan()
        };
        let (first, last) = times
            .iter()
            .enumerate()
            .filter(is_real)
            .fold((f64::MAX, f64::MIN), |(first, last), (_, time)| (first.min(*time), last.max(*time)));
        // An epoch time in a 32-bit float moves in steps of minutes.
        if first >= last || (first > 1e8 && first == f64::from(first as f32) && last == f64::from(last as f32)) {
            self.untimed_sweeps += u64::from(sweep.len() > 0);
            by_azimuth(sweep, self.period_s.filter(|period_s| *period_s < 0.25).unwrap_or(USUAL_SWEEP_S));
            return Ok(());
        }
        if self.unit.is_none_or(|(_, points)| sweep.len() > 2 * points) {
            let misfit = |unit_s: &f64| ((last - first) * unit_s / self.period_s.unwrap_or(USUAL_SWEEP_S)).ln().abs();
            self.unit =
                UNITS_S.into_iter().min_by(|a, b| misfit(a).total_cmp(&misfit(b))).map(|unit_s| (unit_s, sweep.len()));
        }
        let unit_s = self.unit.map_or(1.0, |(unit_s, _)| unit_s);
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
        sweep.span = Span { start, end: start.plus(seconds) };
        sweep.time_s = times.iter().map(|time| ((time - first) * unit_s) as f32).collect();
        Ok(())
    }
}

/// Spinning lidars turn clockwise, and a sweep starts at its first point.
fn by_azimuth(sweep: &mut Sweep, period_s: f64) {
    let azimuths: Vec<f32> = sweep
        .x
        .iter()
        .zip(&sweep.y)
        .map(|(x, y)| if (*x, *y) == (0.0, 0.0) { f32::NAN } else { y.atan2(*x) })
        .collect();
    let Some(first) = azimuths.iter().find(|azimuth| azimuth.is_finite()) else { return };
    let phases: Vec<f32> = azimuths.iter().map(|azimuth| ((first - azimuth) / TAU).rem_euclid(1.0)).collect();
    let share = |index: usize| index as f32 / phases.len() as f32;
    let in_step = phases.iter().enumerate().filter(|(index, phase)| (*phase - share(*index)).abs() < 0.2).count();
    let is_in_firing_order = in_step > phases.iter().filter(|phase| phase.is_finite()).count() * 4 / 5;
    for (index, (time_s, phase)) in sweep.time_s.iter_mut().zip(&phases).enumerate() {
        // Lasers point a little apart, so near the seam only the order tells the start of a turn from its end.
        let turns = if is_in_firing_order { (share(index) - phase).round() } else { 0.0 };
        *time_s = (phase + turns).clamp(0.0, 1.0) * period_s as f32;
    }
    sweep.span.end = sweep.span.start.plus(period_s * 0.999);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sensor::Measurement;
    use crate::sim::trial::measurements;
    use crate::sim::{Scenario, Simulation};

    #[test]
    fn every_drivers_times_and_none_at_all_give_the_same_sweep() {
        let all = measurements(&Simulation::new(Scenario::Swung, 0.3, 1));
        let whole = all
            .iter()
            .find_map(|one| {
                if let Measurement::Sweep(sweep) = one { Some(sweep).filter(|sweep| !sweep.partial) } else { None }
            })
            .unwrap();
        let start = whole.span.start;
        let end = whole.span.end;
        let start_s = whole.span.start.since(Time(0));
        let scaled = |origin_s: f64, per_s: f64| {
            Some(whole.time_s.iter().map(|time| (origin_s + f64::from(*time)) * per_s).collect::<Vec<f64>>())
        };
        let mut forms = vec![
            (start, None, 3e-3),
            (start, scaled(start_s, 1.0).map(|times| times.iter().map(|time| f64::from(*time as f32)).collect()), 3e-3),
        ];
        for per_s in [1.0, 1e3, 1e6, 1e9] {
            let from_end = scaled(-whole.span.seconds(), per_s);
            forms.extend(
                [
                    (start, scaled(0.0, per_s)),
                    (end, from_end),
                    (start, scaled(start_s, per_s)),
                    (end, scaled(start_s, per_s)),
                    (start, scaled(777.0, per_s)),
                ]
                .map(|(stamp, times)| (stamp, times, 1e-4)),
            );
        }
        for (index, (stamp, times, tolerance_s)) in forms.into_iter().enumerate() {
            let mut sweep =
                Sweep { span: Span { start: stamp, end: stamp }, time_s: vec![0.0; whole.len()], ..(**whole).clone() };
            PointTimes::default().set(&mut sweep, times).unwrap();
            let worst = sweep
                .time_s
                .iter()
                .zip(&whole.time_s)
                .map(|(ours, true_s)| (sweep.span.start.since(start) + f64::from(ours - true_s)).abs())
                .fold(0.0, f64::max);
            assert!(worst < tolerance_s, "form {index}: {worst}");
        }
    }
}
