//! A time axis that only runs forwards, whatever is done to a recording's clock.

use crate::estimation::math::{CLOCK_STEP_S, Time};

/// A longer silence is a clock that has been set, as from 1970 to the present.
const LONGEST_GAP_S: f64 = 86_400.0;

/// It leaves times as they are until their clock is set, and then carries on from where it was.
#[derive(Default)]
pub struct RunClock {
    last: Option<Time>,
    lead_ns: i64,
}

impl RunClock {
    pub fn follow(&mut self, time: Time) -> Time {
        let led = Time(time.0.wrapping_add(self.lead_ns));
        let last = self.last.get_or_insert(led);
        if (-CLOCK_STEP_S..LONGEST_GAP_S).contains(&led.since(*last)) {
            *last = led.max(*last);
        } else {
            self.lead_ns = last.0.wrapping_sub(time.0);
        }
        *last
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_is_kept_and_a_step_either_way_is_closed_up() {
        let mut clock = RunClock::default();
        let followed = [10.0, 9.5, 70.0, 2.0, 3.0, 1.7e9, 1.7e9 + 2.0].map(|s| clock.follow(Time(0).plus(s)));
        assert_eq!(followed.map(|time| time.since(Time(0)).round()), [10.0, 10.0, 70.0, 70.0, 71.0, 71.0, 73.0]);
    }
}
