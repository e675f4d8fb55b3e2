//! Puts the stamps of live topics on the host's clock.
//!
//! ROS takes it that all machines keep one time, and stamps that bear this out are left as they are. A bag that is
//! played, or a lidar that counts from power-on, is on another clock. Each topic's is then fitted to its arrivals, and
//! topics that share a clock all go by the fit with the least delay, so that their stamps stay as far apart as they were.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::drivers::clock::{ClockFit, Delivery, SensorTime};
use crate::estimation::math::Time;
use crate::estimation::measurement::SensorId;

/// The least delay of stamps that are on the host's clock. Another machine's may be a little ahead.
const HOST_DELAY_S: Range<f64> = -0.02..0.25;
/// Topics on another clock share it if their least delays differ by no more.
const MAX_LEAD_S: f64 = 0.5;
/// A queue has drained in this time. A topic that is late for longer is on another clock, and the fit of one that is
/// silent for longer is no guide.
const PATIENCE_S: f64 = 2.0;

#[derive(Default)]
pub struct RosClock {
    topics: BTreeMap<SensorId, TopicClock>,
}

struct TopicClock {
    fit: ClockFit,
    kind: ClockKind,
    last_stamp: Time,
    last_arrival: Time,
}

#[derive(Clone, Copy)]
enum ClockKind {
    Hosts {
        late_since: Option<Time>,
    },
    /// With what was added to its last stamp.
    Other {
        offset_ns: i64,
    },
}

impl RosClock {
    /// When a measurement with this stamp was complete. `None` for a stray.
    pub fn host_time(&mut self, sensor: SensorId, stamp: Time, arrival: Time) -> Option<Time> {
        let own = self.topics.entry(sensor).or_insert_with(|| TopicClock {
            fit: ClockFit::new(Delivery::Loose),
            kind: ClockKind::Other { offset_ns: 0 },
            last_stamp: stamp,
            last_arrival: arrival,
        });
        let fitted = own.follow(stamp, arrival)?;
        if let ClockKind::Hosts { .. } = own.kind {
            return Some(stamp);
        }
        let is_guide = |topic: &&TopicClock| {
            matches!(topic.kind, ClockKind::Other { .. }) && arrival.since(topic.last_arrival) < PATIENCE_S
        };
        let alike = self.topics.values().filter(is_guide).filter_map(|topic| topic.fit.at(SensorTime(stamp.0)));
        let earliest = alike.filter(|other| (0.0..MAX_LEAD_S).contains(&fitted.since(*other))).min()?;
        self.topics.get_mut(&sensor)?.kind = ClockKind::Other { offset_ns: earliest.0.saturating_sub(stamp.0) };
        Some(earliest)
    }

    /// How often a sensor's stamps have left their fit for good.
    pub fn steps(&self, sensor: SensorId) -> u64 {
        self.topics.get(&sensor).map_or(0, |topic| topic.fit.steps)
    }

    /// By how much the host's clock is ahead of a sensor's stamps. `None` if they are the host's, or none has come.
    pub fn offset_ns(&self, sensor: SensorId) -> Option<i64> {
        match self.topics.get(&sensor)?.kind {
            ClockKind::Hosts { .. } => None,
            ClockKind::Other { offset_ns } => Some(offset_ns),
        }
    }

    /// A time of the host's, on the clock of the first sensor that has been heard.
    pub fn as_stamped(&self, time: Time) -> Time {
        let offset_ns = self.topics.keys().next().and_then(|first| self.offset_ns(*first));
        Time(time.0.saturating_sub(offset_ns.unwrap_or(0)))
    }
}

impl TopicClock {
    /// The stamp's time by this topic's own fit. `None` for a stray.
    fn follow(&mut self, stamp: Time, arrival: Time) -> Option<Time> {
        let is_in_order = stamp >= self.last_stamp;
        self.last_arrival = arrival;
        // A backlog says nothing of the clock.
        if let ClockKind::Hosts { late_since } = &mut self.kind
            && arrival.since(stamp) > HOST_DELAY_S.end
            && arrival.since(*late_since.get_or_insert(arrival)) < PATIENCE_S
        {
            return is_in_order.then_some(stamp);
        }
        self.fit.host_time(SensorTime(stamp.0), arrival);
        let fitted = self.fit.at(SensorTime(stamp.0))?;
        if self.fit.was_stray() && !(is_in_order && (0.0..PATIENCE_S).contains(&arrival.since(fitted))) {
            return None;
        }
        self.last_stamp = stamp;
        // It takes twice as much to lose trust as to gain it, so that times do not jump to and fro.
        let slack = if matches!(self.kind, ClockKind::Hosts { .. }) { 2.0 } else { 1.0 };
        let is_hosts = HOST_DELAY_S.contains(&(fitted.min(arrival).since(stamp) / slack));
        self.kind = match self.kind {
            ClockKind::Hosts { late_since } if is_hosts && arrival.since(stamp) > HOST_DELAY_S.end => {
                ClockKind::Hosts { late_since }
            }
            _ if is_hosts => ClockKind::Hosts { late_since: None },
            _ => ClockKind::Other { offset_ns: 0 },
        };
        Some(fitted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOST: Time = Time(1_700_000_000_000_000_000);

    /// The errors of the last cloud and the last sample of 5 s, whose clocks are so far ahead of the host's.
    fn errors_ms(lidar_clock_s: f64, imu_clock_s: f64) -> [f64; 2] {
        let mut clock = RosClock::default();
        let mut errors_ms = [f64::NAN; 2];
        for step in 0..500 {
            let arrival = HOST.plus(f64::from(step) * 0.01);
            let mut error_ms = |sensor, clock_s: f64, delay_s: f64| {
                let taken = arrival.plus(-delay_s);
                (clock.host_time(sensor, taken.plus(clock_s), arrival).unwrap().since(taken) * 1e3).round()
            };
            errors_ms[1] = error_ms(SensorId::IMU, imu_clock_s, 0.002 + f64::from(step % 7) * 1e-3);
            if step % 10 == 0 {
                errors_ms[0] = error_ms(SensorId::LIDAR, lidar_clock_s, 0.06 + f64::from(step % 30) * 1e-3);
            }
        }
        errors_ms
    }

    #[test]
    fn the_hosts_stamps_stand_and_those_of_one_other_clock_move_together() {
        assert_eq!(errors_ms(0.0, 0.0), [0.0, 0.0]);
        for clock_s in [-1.6e9, -3.0, 0.1, 37.0] {
            assert_eq!(errors_ms(clock_s, clock_s), [2.0, 2.0], "{clock_s}");
        }
    }

    #[test]
    fn a_lidar_on_a_clock_of_its_own_goes_by_its_arrivals() {
        for clock_s in [-1.6e9, -0.3, 0.1] {
            assert_eq!(errors_ms(clock_s, 0.0), [60.0, 0.0], "{clock_s}");
        }
    }

    #[test]
    fn a_backlog_keeps_its_stamps_a_stray_is_dropped_and_a_lasting_lag_is_another_clock() {
        let mut clock = RosClock::default();
        let mut time_of = |stamp_s, arrival_s| clock.host_time(SensorId::IMU, HOST.plus(stamp_s), HOST.plus(arrival_s));
        assert_eq!(time_of(0.0, 0.01), Some(HOST));
        for stamp_s in (1..=100).map(|step| f64::from(step) * 0.1) {
            assert_eq!(time_of(stamp_s, 10.01), Some(HOST.plus(stamp_s)));
        }
        assert_eq!([time_of(1e4, 10.1), time_of(-1e4, 10.1)], [None, None]);
        assert_eq!(time_of(10.2, 10.21), Some(HOST.plus(10.2)));
        let lagging = (103..140).map(|step| f64::from(step) * 0.1).map(|stamp_s| time_of(stamp_s, stamp_s + 3.0));
        assert!(lagging.last().flatten().unwrap().since(HOST.plus(16.9)).abs() < 1e-6);
    }

    #[test]
    fn a_time_goes_back_to_the_clock_that_it_came_from() {
        let mut clock = RosClock::default();
        let time = clock.host_time(SensorId::LIDAR, Time(5), HOST).unwrap();
        assert_eq!((time, clock.as_stamped(time.plus(1.0))), (HOST, Time(1_000_000_005)));
    }
}
