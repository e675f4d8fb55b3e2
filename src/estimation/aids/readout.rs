//! What the wheel speeds show by themselves: whether they have a sign, and whether they are alive.

use crate::estimation::math::Time;
use crate::estimation::measurement::WheelSpeed;

/// Readings that come in finer steps than this, in m/s, change all the time while the vehicle moves. They are frozen
/// once they have stayed for this long, and for so many times as long as they have lately been seen to.
const FINE_STEP: f64 = 0.05;
const FROZEN_S: f64 = 0.5;
const FROZEN_HOLDS: f64 = 3.0;
/// A longer hold is no example. Each is forgotten over about a minute.
const LONGEST_HOLD_S: f64 = 3.0;
const HOLD_MEMORY_S: f64 = 60.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Readout {
    /// Many vehicles give the same speed for either way, until a negative one shows otherwise.
    pub is_signed: bool,
    /// The first of the newest run of equal readings, and the time of its last.
    held: Option<WheelSpeed>,
    newest: Time,
    /// It has changed by less than `FINE_STEP`.
    is_fine: bool,
    /// The longest that a speed other than zero has lately stayed.
    usual_hold_s: f64,
}

impl Readout {
    pub fn note(&mut self, reading: &WheelSpeed) {
        self.is_signed |= reading.speed < 0.0;
        self.newest = reading.time;
        if self.held.is_none_or(|held| held.speed != reading.speed || held.time > reading.time) {
            self.is_fine |= self.held.is_some_and(|held| (held.speed - reading.speed).abs() < FINE_STEP);
            let hold_s = (self.held_s() - self.stood_s()).clamp(0.0, LONGEST_HOLD_S);
            self.usual_hold_s = (self.usual_hold_s * (-hold_s / HOLD_MEMORY_S).exp()).max(hold_s);
            self.held = Some(*reading);
        }
    }

    /// For how long the readings have been the same.
    pub fn held_s(&self) -> f64 {
        self.held.map_or(0.0, |held| self.newest.since(held.time))
    }

    /// For how long they have been zero.
    pub fn stood_s(&self) -> f64 {
        if self.held.is_some_and(|held| held.speed == 0.0) { self.held_s() } else { 0.0 }
    }

    /// A source that repeats its last value drifts from the truth too gently for any gate.
    pub fn is_frozen(&self) -> bool {
        self.is_fine && self.held_s() > FROZEN_S.max(FROZEN_HOLDS * self.usual_hold_s) && self.stood_s() == 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After these speeds and then a second of the last, at 50 Hz.
    fn after(speeds: [f64; 2]) -> Readout {
        let mut readout = Readout::default();
        (0..52).for_each(|index| {
            readout.note(&WheelSpeed { time: Time(index * 20_000_000), speed: speeds[index.min(1) as usize] })
        });
        readout
    }

    #[test]
    fn only_a_fine_reading_that_is_not_zero_can_be_frozen() {
        assert_eq!(
            [[9.0, 9.01], [9.0, 9.28], [0.01, 0.0]].map(|speeds| after(speeds).is_frozen()),
            [true, false, false]
        );
        assert_eq!([[9.0, 9.01], [0.01, 0.0]].map(|speeds| after(speeds).stood_s()), [0.0, 1.0]);
    }

    #[test]
    fn a_cruise_that_has_held_its_speed_before_may_do_so_again() {
        let mut readout = after([9.0, 9.01]);
        [1.04, 2.5]
            .into_iter()
            .for_each(|seconds| readout.note(&WheelSpeed { time: Time(0).plus(seconds), speed: 9.04 }));
        assert!(readout.held_s() > 1.0 && !readout.is_frozen());
    }
}
