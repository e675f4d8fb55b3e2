//! The one place where a sensor's time becomes the estimator's: its clock is fitted to the host's, and its offset added.
//!
//! A lidar with a built-in IMU sends two streams from one clock, and its points may leave 30 ms after the samples of
//! the same instant. Each stream has its own fit, and both go by the one with less delay. So their stamps stay exactly
//! as far apart as the device has them.

use super::fit::{ClockFit, Delivery, SensorTime};
use crate::estimation::math::Time;

/// Two fits that are farther apart than this are on either side of a step of the clock.
const MAX_LEAD_S: f64 = 0.1;
/// A clock that is steered by PTP or PPS is off the host's by whole seconds: none, the leap seconds, or any number.
const LEAP_SECONDS: i64 = 37;
/// By how much its least delay may then exceed those, if it says that it is steered and if it does not say.
const STATED_DELAY_S: f64 = 0.04;
const UNSTATED_DELAY_S: f64 = 0.005;
/// The host's own clock may be this far behind.
const HOST_ERROR_S: f64 = 0.002;
const SECOND_NS: i64 = 1_000_000_000;

#[derive(Clone, Copy, Debug)]
pub enum Stamp {
    /// On the host's clock already, as in a recording's tables.
    Host(Time),
    /// On the sensor's own clock. `sent` is the latest that this can have been on the host's.
    Sensor { stamp: SensorTime, sent: Time },
    /// The same for a message that was waited for unusually long, so that `sent` may be early.
    AfterPause { stamp: SensorTime, sent: Time, pause_s: f64 },
    /// The same as `Sensor`, from a second sensor in the device.
    BuiltIn { stamp: SensorTime, sent: Time },
}

/// What a device says of its clock. It is believed only while the arrival times bear it out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Discipline {
    #[default]
    FreeRunning,
    /// It stamps with a date, and does not say where that comes from.
    Unstated,
    /// By PTP, GNSS or a pulse each second.
    Steered,
}

#[derive(Default)]
pub struct Timebase {
    pub fit: ClockFit,
    pub built_in: ClockFit,
    pub discipline: Discipline,
    /// The stamps are taken as they are, but for whole seconds.
    pub is_synchronised: bool,
    offset_s: f64,
}

impl Timebase {
    pub fn new(offset_s: f64, delivery: Delivery) -> Self {
        Self { offset_s, fit: ClockFit::new(delivery), ..Self::default() }
    }

    pub fn time_of(&mut self, stamp: Stamp) -> Time {
        let (mut time, own, other, stamp) = match stamp {
            Stamp::Host(time) => return time.plus(self.offset_s),
            Stamp::Sensor { stamp, sent } => (self.fit.host_time(stamp, sent), &self.fit, &self.built_in, stamp),
            Stamp::AfterPause { stamp, sent, pause_s } => {
                (self.fit.host_time_after(pause_s, stamp, sent), &self.fit, &self.built_in, stamp)
            }
            Stamp::BuiltIn { stamp, sent } => (self.built_in.host_time(stamp, sent), &self.built_in, &self.fit, stamp),
        };
        if !own.was_stray() {
            time = other.at(stamp).filter(|other| (0.0..MAX_LEAD_S).contains(&time.since(*other))).unwrap_or(time);
            time = self.as_stamped(stamp, time).unwrap_or(time);
        }
        time.plus(self.offset_s)
    }

    /// The stamp itself, if the `fitted` time shows that the two clocks tick together.
    fn as_stamped(&mut self, stamp: SensorTime, fitted: Time) -> Option<Time> {
        let seconds = fitted.0.saturating_sub(stamp.0).saturating_add(SECOND_NS / 2).div_euclid(SECOND_NS);
        let most_delay_s = match self.discipline {
            Discipline::Steered => Some(STATED_DELAY_S),
            Discipline::Unstated if seconds.abs() <= LEAP_SECONDS => Some(UNSTATED_DELAY_S),
            Discipline::Unstated | Discipline::FreeRunning => None,
        };
        let stamped = Time(stamp.0.saturating_add(seconds.saturating_mul(SECOND_NS)));
        // It takes twice as much to lose trust as to gain it, so that times do not jump to and fro.
        let slack = if self.is_synchronised { 2.0 } else { 1.0 };
        self.is_synchronised =
            most_delay_s.is_some_and(|most_s| (-HOST_ERROR_S..most_s).contains(&(fitted.since(stamped) / slack)));
        self.is_synchronised.then_some(stamped)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOST: Time = Time(1_700_000_000_000_000_000);

    /// The errors of the last points and the last sample of 3 s, whose delays jitter by up to 0.9 ms.
    fn errors_ms(discipline: Discipline, clock_s: f64, points_delay_s: f64, imu_delay_s: Option<f64>) -> [f64; 2] {
        let mut timebase = Timebase { discipline, ..Timebase::default() };
        let mut errors_ms = [0.0; 2];
        for step in 0..600 {
            let arrival = HOST.plus(f64::from(step) * 0.005);
            let of = |delay_s: f64| {
                let taken = arrival.plus(-delay_s - f64::from(step % 10) * 1e-4);
                (taken, SensorTime(taken.plus(clock_s).0))
            };
            let (taken, stamp) = of(points_delay_s);
            errors_ms[0] = timebase.time_of(Stamp::Sensor { stamp, sent: arrival }).since(taken) * 1e3;
            if let Some((taken, stamp)) = imu_delay_s.map(of) {
                errors_ms[1] = timebase.time_of(Stamp::BuiltIn { stamp, sent: arrival }).since(taken) * 1e3;
            }
        }
        errors_ms.map(|error_ms| (error_ms * 100.0).round() / 100.0)
    }

    #[test]
    fn late_points_and_prompt_samples_keep_their_one_clock() {
        assert_eq!(errors_ms(Discipline::FreeRunning, -1e9 - 0.3, 0.033, Some(0.001)), [1.0, 1.0]);
    }

    #[test]
    fn a_steered_clock_is_believed_only_if_the_arrivals_bear_it_out() {
        assert_eq!(errors_ms(Discipline::Steered, 37.0, 0.015, None)[0], 0.0);
        assert_eq!(errors_ms(Discipline::Steered, -1e9 - 0.3, 0.015, None)[0], 15.0);
        assert_eq!(errors_ms(Discipline::Unstated, 0.0, 0.002, None)[0], 0.0);
        assert_eq!(errors_ms(Discipline::Unstated, -2e8, 0.002, None)[0], 2.0);
        assert_eq!(errors_ms(Discipline::FreeRunning, 0.0, 0.002, None)[0], 2.0);
    }
}
