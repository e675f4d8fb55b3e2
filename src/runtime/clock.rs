//! The daemon's steady clock, and the host's real-time clock beside it.
//!
//! The steady clock is set to the real-time one when the process starts. From then on it is slewed with it, but never
//! stepped. So the two are equal until somebody sets the host's clock, and no measurement is timed across such a step.

use std::sync::LazyLock;

use nix::sys::time::TimeValLike;
use nix::time::{ClockId, clock_gettime};

use crate::estimation::math::Time;

/// A smaller change of the lead is the error of reading two clocks one after the other.
const LEAST_STEP_NS: u64 = 100_000;
/// The thread may be held up between the two clocks, so the quickest of this many readings counts.
const READINGS: usize = 3;

/// The real time of the boot, as it was known when the process started.
static BOOT_NS: LazyLock<i64> = LazyLock::new(|| Boot::read_with_care().time_ns);

/// On the steady clock. It counts through a suspension too, as the sensors' clocks do.
pub fn now() -> Time {
    Time(*BOOT_NS + read_ns(ClockId::CLOCK_BOOTTIME))
}

fn read_ns(clock: ClockId) -> i64 {
    // Only a clock that Linux lacks gives an error.
    clock_gettime(clock).map_or(0, |time| time.num_nanoseconds())
}

/// When the host booted, by its real-time clock. Only a step of that clock changes it.
struct Boot {
    time_ns: i64,
    error_ns: i64,
}

impl Boot {
    fn read() -> Self {
        let before_ns = read_ns(ClockId::CLOCK_BOOTTIME);
        let real_ns = read_ns(ClockId::CLOCK_REALTIME);
        let error_ns = (read_ns(ClockId::CLOCK_BOOTTIME) - before_ns) / 2;
        Self { time_ns: real_ns - before_ns - error_ns, error_ns }
    }

    fn read_with_care() -> Self {
        (1..READINGS).map(|_| Self::read()).fold(Self::read(), |a, b| std::cmp::min_by_key(a, b, |one| one.error_ns))
    }
}

/// Follows the steps of the host's real-time clock, for one thread.
#[derive(Default)]
pub struct WallClock {
    lead_ns: i64,
    last_step: Option<Step>,
}

#[derive(Clone, Copy)]
struct Step {
    earlier_lead_ns: i64,
    noticed_at: Time,
}

impl WallClock {
    /// By how much it is ahead of the steady clock now. Exactly zero until it is set.
    pub fn lead_ns(&mut self) -> i64 {
        let has_stepped = |boot: &Boot| (boot.time_ns - *BOOT_NS).abs_diff(self.lead_ns) > LEAST_STEP_NS;
        if let Some(boot) = has_stepped(&Boot::read()).then(Boot::read_with_care).filter(has_stepped) {
            self.step_to(boot.time_ns - *BOOT_NS, now());
        }
        self.lead_ns
    }

    /// The steady time of something that the kernel has stamped with the real time a moment ago.
    pub fn steady(&mut self, stamp: Time) -> Time {
        self.lead_ns();
        self.steady_at(stamp, now())
    }

    fn step_to(&mut self, lead_ns: i64, noticed_at: Time) {
        self.last_step = Some(Step { earlier_lead_ns: std::mem::replace(&mut self.lead_ns, lead_ns), noticed_at });
    }

    /// A stamp may be from either side of the last step. The latest time that is possible is never too early, which is
    /// all that a clock fit asks of an arrival.
    fn steady_at(&self, stamp: Time, now: Time) -> Time {
        let by =
            |lead_ns: i64, latest: Time| Some(Time(stamp.0.saturating_sub(lead_ns))).filter(|time| *time <= latest);
        let before_step = self.last_step.and_then(|step| by(step.earlier_lead_ns, step.noticed_at));
        by(self.lead_ns, now).max(before_step).unwrap_or(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STEPPED_AT: Time = Time(1_700_000_000_000_000_000);

    #[test]
    fn datagrams_from_both_sides_of_a_step_keep_their_steady_times() {
        for step_s in [-86_400.0, -0.3, 0.3, 1.7e9] {
            let mut wall = WallClock::default();
            wall.step_to(Time(0).plus(step_s).0, STEPPED_AT.plus(0.002));
            let waiting = STEPPED_AT.plus(-0.005);
            assert_eq!(wall.steady_at(waiting, STEPPED_AT.plus(0.002)), waiting, "{step_s}");
            for arrival in [STEPPED_AT.plus(0.001), STEPPED_AT.plus(60.0)] {
                assert_eq!(wall.steady_at(arrival.plus(step_s), arrival.plus(0.001)), arrival, "{step_s}");
            }
        }
    }

    #[test]
    fn a_lead_that_the_host_does_not_have_is_dropped_at_the_next_look() {
        let mut wall = WallClock { lead_ns: 5_000_000_000, last_step: None };
        assert!(wall.lead_ns().unsigned_abs() < LEAST_STEP_NS);
        assert_eq!(WallClock::default().lead_ns(), 0);
    }
}
