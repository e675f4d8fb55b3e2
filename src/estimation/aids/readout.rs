//! What the wheel speeds show by themselves: whether they have a sign, and whether they are alive.

use crate::estimation::math::Time;
use crate::estimation::measurement::WheelSpeed;

/// No vehicle that moves keeps its speed to within this many m/s for this long.
const FINE_STEP: f64 = 0.05;
const FROZEN_S: f64 = 0.5;

#[derive(Clone, Copy, Debug, Default)]
pub struct Readout {
    /// Many vehicles give the same speed for either way, until a negative one shows otherwise.
    pub is_signed: bool,
    /// The first of the newest run of equal readings, and the time of its last.
    held: Option<WheelSpeed>,
    newest: Time,
    /// It has changed by less than `FINE_STEP`.
    is_fine: bool,
}

impl Readout {
    pub fn note(&mut self, reading: &WheelSpeed) {
        self.is_signed |= reading.speed < 0.0;
        self.newest = reading.time;
        if self.held.is_none_or(|held| held.speed != reading.speed || held.time > reading.time) {
            self.is_fine |= self.held.is_some_and(|held| (held.speed - reading.speed).abs() < FINE_STEP);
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
        self.is_fine && self.held_s() > FROZEN_S && self.stood_s() == 0.0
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
}
