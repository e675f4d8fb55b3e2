//! Fits a sensor's clock to the host's.
//!
//! A message is never early, so the lag `arrival - stamp` has a sharp lower edge, which is the clocks' offset. The
//! fit follows that edge with a line whose slope is the skew. It uses past messages only.
//!
//! One message may be early after all. Some ROS drivers record the middle of their wait for a packet as its arrival,
//! so the packet that ends a pause is early by up to half of that pause.

use std::collections::VecDeque;

use crate::estimation::math::Time;

/// The least lag is kept for each of so many stretches of time.
const BUCKETS: usize = 120;
/// The offset comes from this many of the newest buckets, so that an error in the skew has little time to act.
const RECENT_BUCKETS: usize = 16;
/// Crystals are within 100 ppm; this leaves room for a host clock that is being slewed.
const MAX_SKEW: f64 = 6e-4;
/// The offset moves at most this fast, so that intervals between samples stay true to 0.2 %...
const SLEW: f64 = 2e-3;
/// ...except just after a start or step, when the edge is still being found.
const SETTLING_SLEW: f64 = 0.2;
/// No queue between a sensor and its socket holds a message this long.
const MAX_DELAY_S: f64 = 0.5;
/// No blind sector lasts longer. Across an outage that does, the sensor's clock may have started anew.
const MAX_PAUSE_S: f64 = 0.25;
/// So many impossible stamps in a row are a step of a clock; fewer are strays.
const STRAYS: u32 = 3;

/// How often a sensor's messages come, and how evenly.
#[derive(Clone, Copy, Debug, Default)]
pub enum Delivery {
    /// A hundred times a second or more, within a few milliseconds.
    #[default]
    Prompt,
    /// Down to once a second, and with tens of milliseconds of jitter, as a receiver computes each fix.
    Loose,
}

struct Tolerance {
    bucket_s: f64,
    /// The skew is fitted from this many buckets on. Over fewer, the jitter would pass for skew.
    skew_buckets: usize,
    settling_s: f64,
    /// A stamp this far off the line is not jitter.
    early_s: f64,
    late_s: f64,
}

impl Delivery {
    fn tolerance(self) -> Tolerance {
        match self {
            Self::Prompt => Tolerance { bucket_s: 0.5, skew_buckets: 9, settling_s: 1.0, early_s: 0.015, late_s: 0.02 },
            Self::Loose => Tolerance { bucket_s: 3.0, skew_buckets: 30, settling_s: 10.0, early_s: 0.25, late_s: 0.25 },
        }
    }
}

/// An instant on a sensor's own clock, in nanoseconds from any epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SensorTime(pub i64);

impl SensorTime {
    /// Whether it counts from 1970, and not from power-on.
    pub fn is_a_date(self) -> bool {
        self.0 > 1_000_000_000_000_000_000
    }
}

/// Turns a counter that wraps into a steady one, by the signed difference of successive values.
#[derive(Debug)]
pub struct Unwrapper {
    period_ns: i64,
    last: Option<SensorTime>,
}

impl Unwrapper {
    pub fn new(period_ns: i64) -> Self {
        Self { period_ns, last: None }
    }

    pub fn steady(&mut self, counter_ns: i64) -> SensorTime {
        let half = self.period_ns / 2;
        let last = self.last.map_or(counter_ns, |last| last.0);
        *self.last.insert(SensorTime(last + (counter_ns - last + half).rem_euclid(self.period_ns) - half))
    }
}

#[derive(Debug, Default)]
pub struct ClockFit {
    delivery: Delivery,
    line: Option<Line>,
    /// How often either clock has jumped.
    pub steps: u64,
}

/// Times are seconds of the sensor's clock since the first message; lags are relative to that message's.
#[derive(Debug, Default)]
struct Line {
    delivery: Delivery,
    first_stamp: SensorTime,
    first_arrival: Time,
    /// The least lag in each bucket.
    edge: VecDeque<Lag>,
    bucket_end_s: f64,
    skew: f64,
    offset_s: f64,
    now_s: f64,
    strays: u32,
    /// If messages are still late then, the clock was set back.
    late_until: Option<Time>,
}

#[derive(Clone, Copy, Debug)]
struct Lag {
    time_s: f64,
    lag_s: f64,
}

impl ClockFit {
    pub fn new(delivery: Delivery) -> Self {
        Self { delivery, ..Self::default() }
    }

    /// The host time at which the message stamped `stamp` was sent, given when it arrived.
    pub fn host_time(&mut self, stamp: SensorTime, arrival: Time) -> Time {
        if let Some(line) = &mut self.line {
            match line.follow(stamp, arrival) {
                Some(time) => return time,
                None => self.steps += 1,
            }
        }
        self.line = Some(Line {
            delivery: self.delivery,
            first_stamp: stamp,
            first_arrival: arrival,
            skew: self.skew(),
            ..Line::default()
        });
        arrival
    }

    /// The same for the message that ends a pause. If that explains why it is early, it says nothing of the clocks.
    pub fn host_time_after(&mut self, pause_s: f64, stamp: SensorTime, arrival: Time) -> Time {
        let most_s = pause_s.min(MAX_PAUSE_S) / 2.0 + self.delivery.tolerance().early_s;
        let is_explained = |fitted: &Time| *fitted > arrival && fitted.since(arrival) < most_s;
        self.at(stamp).filter(is_explained).unwrap_or_else(|| self.host_time(stamp, arrival))
    }

    /// The host time of any stamp, by the fit as it stands.
    pub fn at(&self, stamp: SensorTime) -> Option<Time> {
        let line = self.line.as_ref()?;
        let time_s = stamp.0.saturating_sub(line.first_stamp.0) as f64 * 1e-9;
        Some(line.first_arrival.plus(time_s + line.offset_s + line.skew * (time_s - line.now_s)))
    }

    /// Whether the last stamp was impossible, so that its arrival had to stand in for it.
    pub fn was_stray(&self) -> bool {
        self.line.as_ref().is_some_and(|line| line.strays > 0)
    }

    /// How much faster than the host's the sensor's clock runs.
    pub fn skew_ppm(&self) -> f64 {
        0.0 - self.skew() * 1e6
    }

    /// Host seconds gained per second of the sensor's clock.
    fn skew(&self) -> f64 {
        self.line.as_ref().map_or(0.0, |line| line.skew)
    }
}

impl Line {
    /// `None` once the stamps have left this line for good.
    fn follow(&mut self, stamp: SensorTime, arrival: Time) -> Option<Time> {
        let Tolerance { settling_s, early_s, late_s, .. } = self.delivery.tolerance();
        let time_s = stamp.0.saturating_sub(self.first_stamp.0) as f64 * 1e-9;
        let lag_s = arrival.since(self.first_arrival) - time_s;
        let elapsed_s = time_s - self.now_s;
        let delay_s = lag_s - (self.offset_s + self.skew * elapsed_s);
        if !(-early_s..MAX_DELAY_S).contains(&delay_s) {
            self.strays += 1;
            return (self.strays < STRAYS).then_some(arrival);
        }
        self.strays = 0;
        // A queue takes a while to drain, but keeps its order. An overtaken message is soon followed by a timely one.
        let patience_s = if elapsed_s < 0.0 { late_s } else { 2.0 * MAX_DELAY_S };
        self.late_until = (delay_s > late_s).then(|| self.late_until.unwrap_or(arrival.plus(patience_s)));
        if self.late_until.is_some_and(|until| arrival > until) {
            return None;
        }
        if elapsed_s > 0.0 {
            self.note(time_s, lag_s);
            let recent = self.edge.iter().rev().take(RECENT_BUCKETS);
            let target_s = recent.map(|least| least.lag_s + self.skew * (time_s - least.time_s)).fold(lag_s, f64::min);
            let limit_s = elapsed_s * if time_s < settling_s { SETTLING_SLEW } else { SLEW };
            self.offset_s += self.skew * elapsed_s;
            self.offset_s += (target_s - self.offset_s).clamp(-limit_s, limit_s);
            self.now_s = time_s;
        }
        Some(self.first_arrival.plus(time_s + self.offset_s))
    }

    fn note(&mut self, time_s: f64, lag_s: f64) {
        match self.edge.back_mut() {
            Some(least) if time_s < self.bucket_end_s => {
                if lag_s < least.lag_s {
                    *least = Lag { time_s, lag_s };
                }
            }
            _ => {
                self.fit_skew();
                if self.edge.len() == BUCKETS {
                    self.edge.pop_front();
                }
                self.edge.push_back(Lag { time_s, lag_s });
                self.bucket_end_s = time_s + self.delivery.tolerance().bucket_s;
            }
        }
    }

    /// The slope between the lowest points of the oldest and the newest third of the edge.
    fn fit_skew(&mut self) {
        let count = self.edge.len();
        let third = self.edge.len() / 3;
        let height = |point: &&Lag| point.lag_s - self.skew * point.time_s;
        let lowest = |from: usize| self.edge.range(from..from + third).min_by(|a, b| height(a).total_cmp(&height(b)));
        if count >= self.delivery.tolerance().skew_buckets
            && let Some((old, new)) = lowest(0).zip(lowest(count - third))
        {
            self.skew = ((new.lag_s - old.lag_s) / (new.time_s - old.time_s)).clamp(-MAX_SKEW, MAX_SKEW);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::estimation::math::checks::rng;

    const HOST: Time = Time(1_700_000_000_000_000_000);

    /// The worst error after `from_s` of a 200 Hz sensor whose clock reads `clock(t)` and whose messages take `delay(t)`.
    fn worst_error(from_s: f64, clock: impl Fn(f64) -> f64, mut delay: impl FnMut(f64) -> f64) -> (f64, ClockFit) {
        let mut fit = ClockFit::default();
        let mut worst = 0f64;
        for t in (0..20_000).map(|i| f64::from(i) * 0.005) {
            let time = fit.host_time(SensorTime((clock(t) * 1e9) as i64), HOST.plus(t + delay(t)));
            worst = if t > from_s { worst.max((time.since(HOST) - t).abs()) } else { 0.0 };
        }
        (worst, fit)
    }

    #[test]
    fn another_epoch_skew_and_jitter_are_removed() {
        let mut rng = rng(1);
        let (error, fit) = worst_error(2.0, |t| 2.7e8 + t * (1.0 + 50e-6), |_| rng.random_range(0.0..0.01));
        assert!(error < 3e-4, "{error}");
        assert!((fit.skew() + 50e-6).abs() < 3e-6 && fit.steps == 0);
    }

    #[test]
    fn a_stall_and_a_stray_stamp_are_not_steps() {
        let stray = |t: f64| if (t - 20.0).abs() < 1e-3 { 977.0 } else { t };
        let (error, fit) = worst_error(1.0, stray, |t| if (9.0..9.3).contains(&t) { 9.3 - t } else { 0.0 });
        assert!(error < 1e-6 && fit.steps == 0, "{error}");
    }

    #[test]
    fn steps_either_way_are_followed() {
        for step_s in [-1020.0, -0.1, 0.1, 1020.0] {
            let (error, fit) = worst_error(10.03, |t| if t < 10.0 { t } else { t + step_s }, |_| 0.0);
            assert!(error < 1e-6 && fit.steps == 1, "{step_s}: {error}");
        }
    }

    #[test]
    fn a_step_of_the_clock_does_not_pass_for_a_pause() {
        for (by_stamp_s, by_arrival_s) in [(0.1, 0.001), (50.0, 30.0)] {
            let mut fit = ClockFit::default();
            fit.host_time(SensorTime(0), HOST);
            let arrival = HOST.plus(by_arrival_s);
            assert_eq!(fit.host_time_after(by_stamp_s, SensorTime((by_stamp_s * 1e9) as i64), arrival), arrival);
            assert!(fit.was_stray());
        }
    }

    #[test]
    fn a_counter_may_wrap_late() {
        let mut hour = Unwrapper::new(3600);
        let steady = [3598, 3599, 3601, 3, 2, 4].map(|counter| hour.steady(counter).0);
        assert_eq!(steady, [3598, 3599, 3601, 3603, 3602, 3604]);
    }
}
