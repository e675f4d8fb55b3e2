//! How a run went, for the charts of a report and of the live page. Its memory does not grow with the run.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use arrayvec::ArrayVec;

use super::settling::Settling;
use crate::error::Result;
use crate::estimation::calibration::report::Calibration;
use crate::estimation::math::{Time, Vec3};
use crate::estimation::measurement::{MAX_LIDARS, SensorId};
use crate::estimation::odometry::{HORIZON_S, PoseMessage, Refined, promise};
use crate::formats::page::{Band, Chart, Condition, Page, RunClock, Scale, Series, Trace};
use crate::runtime::sinks::sink::Sink;

/// The lidars, an IMU, a camera, wheels and a receiver.
const MAX_SENSORS: usize = MAX_LIDARS + 4;
/// An age is a sawtooth. Cells that hold a whole tooth show its peaks as a line.
const AGE_CELL_NS: i64 = 400_000_000;

/// What the charts show of a published pose. It holds nothing on the heap, so a real-time thread can make one.
pub struct Health {
    pub time: Time,
    pub position: Vec3,
    condition: Condition,
    bound_m: Option<f32>,
    bound_rad: Option<f32>,
    speed: f64,
    unconstrained: u8,
    ages_s: ArrayVec<(SensorId, Option<f64>), MAX_SENSORS>,
}

impl Health {
    pub fn of(pose: &PoseMessage, time: Time) -> Self {
        Self {
            time,
            position: pose.position.into(),
            condition: Condition { state: pose.state, reason: pose.reason },
            bound_m: pose.error_bound_m,
            bound_rad: pose.error_bound_rad,
            speed: Vec3::from(pose.velocity).norm(),
            unconstrained: pose.unconstrained,
            ages_s: pose.age_s.iter().map(|(id, age_s)| (*id, *age_s)).take(MAX_SENSORS).collect(),
        }
    }
}

#[derive(Default)]
pub struct Timeline {
    /// Refined poses lag the published ones, so a step of the clock reaches them later.
    published_clock: RunClock,
    refined_clock: RunClock,
    /// Back to the last position that is as old as the motion that the promise is about.
    recent: VecDeque<(Time, Vec3)>,
    states: Band,
    shift_m: Bounded,
    turn_deg: Bounded,
    speed: Series,
    unconstrained: Series,
    ages_s: BTreeMap<SensorId, Series>,
    /// The milliseconds that each refined pose took, and when the last was done.
    work_ms: Series,
    worked_until: Option<Instant>,
    settling: Settling,
}

/// An error bound, and what `tracking` promises of it.
#[derive(Default)]
struct Bounded {
    bound: Series,
    promise: Series,
}

impl Sink for Timeline {
    fn published(&mut self, pose: &PoseMessage) -> Result<()> {
        self.note(&Health::of(pose, Time(pose.t_ns)));
        Ok(())
    }

    fn refined(&mut self, refined: &Refined) -> Result<()> {
        let time = self.refined_clock.follow(refined.time);
        self.work_ms.push(time, self.worked_until.replace(Instant::now()).map(|at| at.elapsed().as_secs_f64() * 1e3));
        Ok(())
    }

    fn calibrated(&mut self, time: Time, calibration: &Calibration) {
        self.settling.note(self.refined_clock.follow(time), calibration);
    }
}

impl Timeline {
    pub fn note(&mut self, health: &Health) {
        let time = self.published_clock.follow(health.time);
        let allowed = promise(self.recent_distance_m(time, health.position));
        self.states.push(time, health.condition);
        self.shift_m.bound.push(time, health.bound_m.map(f64::from));
        self.shift_m.promise.push(time, allowed.linear);
        self.turn_deg.bound.push(time, health.bound_rad.map(|radians| f64::from(radians).to_degrees()));
        self.turn_deg.promise.push(time, allowed.angular.to_degrees());
        self.speed.push(time, health.speed);
        self.unconstrained.push(time, f64::from(health.unconstrained));
        for (id, age_s) in &health.ages_s {
            self.ages_s.entry(*id).or_insert_with(|| Series::with_cell_ns(AGE_CELL_NS)).push(time, *age_s);
        }
    }

    /// The estimator measures this on its best poses, which differ from the published ones by less than the bound.
    fn recent_distance_m(&mut self, time: Time, position: Vec3) -> f64 {
        self.recent.pop_back_if(|(last, _)| *last == time);
        self.recent.push_back((time, position));
        let old = self.recent.partition_point(|(then, _)| time.since(*then) >= HORIZON_S);
        self.recent.drain(..old.saturating_sub(1));
        self.recent.front().map_or(0.0, |(_, earlier)| (position - earlier).norm())
    }

    pub fn forget_before(&mut self, time: Time) {
        self.states.forget_before(time);
        self.settling.forget_before(time);
        let bounded = [&mut self.shift_m, &mut self.turn_deg].map(|one| [&mut one.bound, &mut one.promise]);
        let plain = [&mut self.speed, &mut self.unconstrained, &mut self.work_ms];
        let all = bounded.into_iter().flatten().chain(plain).chain(self.ages_s.values_mut());
        all.for_each(|series| series.forget_before(time));
    }

    pub fn add_to(&self, page: &mut Page) {
        page.set_states(&self.states);
        let single = |title, quantity: &'static str, unit, scale, trace, series| Chart {
            title,
            quantity,
            unit,
            scale,
            lines: vec![(quantity.into(), trace, series)],
        };
        let ages = self.ages_s.iter().map(|(id, ages_s)| (id.noun(), Trace::Peak, ages_s)).collect();
        for chart in [
            self.shift_m.chart("Error bound on the last second's shift", "m"),
            self.turn_deg.chart("Error bound on the last second's turn", "°"),
            single("Speed", "speed", "m/s", Scale::Linear, Trace::Range, &self.speed),
            Chart { title: "Age of data", quantity: "age", unit: "s", scale: Scale::Log, lines: ages },
            single("Unconstrained directions", "directions", "of 6", Scale::Count, Trace::Peak, &self.unconstrained),
            single("Computing time a pose", "time", "ms", Scale::Linear, Trace::Peak, &self.work_ms),
        ] {
            page.chart("", chart);
        }
        self.settling.add_to(page);
    }
}

impl Bounded {
    fn chart(&self, title: &'static str, unit: &'static str) -> Chart<'_> {
        let lines = vec![("bound".into(), Trace::Peak, &self.bound), ("promise".into(), Trace::Limit, &self.promise)];
        Chart { title, quantity: "bound", unit, scale: Scale::Log, lines }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::estimation::odometry::{Estimate, Reason, State, Stream};

    /// Of a drive at 10 m/s and 50 poses a second, with `change` made to each pose.
    fn drive(seconds: i64, change: impl Fn(i64, &mut PoseMessage)) -> Timeline {
        let mut pose = Stream::default().tick(&Estimate::default(), Time(0));
        let mut timeline = Timeline::default();
        for tick in 0..seconds * 50 {
            pose.t_ns = tick * 20_000_000;
            pose.position[0] = tick as f64 * 0.2;
            pose.state = State::Tracking;
            pose.reason = None;
            pose.error_bound_m = Some(0.05);
            pose.error_bound_rad = Some(0.01);
            change(tick, &mut pose);
            timeline.published(&pose).unwrap();
        }
        timeline
    }

    fn shown(timeline: &Timeline) -> Value {
        let mut page = Page::default();
        timeline.add_to(&mut page);
        serde_json::from_str(&page.to_json()).unwrap()
    }

    fn points(page: &Value, chart: usize, line: usize) -> Vec<[f64; 2]> {
        let runs = page["charts"][chart]["lines"][line]["runs"].clone();
        serde_json::from_value::<Vec<Vec<_>>>(runs).unwrap().concat()
    }

    #[test]
    fn the_bounds_stand_beside_a_promise_that_grows_with_the_distance() {
        let page = shown(&drive(3, |_, _| {}));
        let last = |chart, line| points(&page, chart, line).last().unwrap()[1];
        assert_eq!([last(0, 0), points(&page, 0, 1)[0][1], last(0, 1)], [0.05, 0.1, 0.3]);
        assert_eq!([last(1, 0), last(1, 1)], [0.573, 1.5]);
    }

    #[test]
    fn one_bad_pose_in_ten_hours_shows_on_a_small_page() {
        let page = shown(&drive(36_000, |tick, pose| {
            if tick == 1_000_000 {
                pose.state = State::Lost;
                pose.error_bound_m = Some(100.0);
            }
        }));
        let lost = json!({"from": 20_000.0, "to": 20_000.02, "state": "lost", "reason": null, "held_s": null});
        assert_eq!(page["states"][1], lost);
        assert!(points(&page, 0, 0).contains(&[20_000.0, 100.0]));
        assert!(page.to_string().len() < 200_000);
    }

    #[test]
    fn a_clock_that_is_set_back_does_not_fold_the_run() {
        let page = shown(&drive(20, |tick, pose| {
            if tick >= 500 {
                pose.t_ns -= 3_600_000_000_000;
                pose.state = State::Degraded;
                pose.reason = Some(Reason::Misfit);
            }
        }));
        let misfit = json!({"from": 9.98, "to": 19.96, "state": "degraded", "reason": "misfit", "held_s": null});
        assert_eq!(page["states"][1], misfit);
    }

    #[test]
    fn what_is_forgotten_leaves_every_chart() {
        let mut timeline = drive(20, |_, pose| pose.age_s.values_mut().for_each(|age_s| *age_s = Some(0.1)));
        timeline.forget_before(Time(15_000_000_000));
        let page = shown(&timeline);
        assert_eq!([&page["states"][0]["from"], &page["states"][0]["to"]], [0.0, 4.98]);
        assert_eq!(page["charts"].as_array().unwrap().len(), 5);
        assert!((0..5).all(|chart| (0.0..1.0).contains(&points(&page, chart, 0)[0][0])));
    }
}
