//! The `reset_counter` of MAVLink's `ODOMETRY`. An autopilot takes a change of it, and nothing else, for a new frame.

use crate::estimation::math::Time;
use crate::estimation::odometry::PoseMessage;

/// A run starts this far beyond the last value that was stored, since a crash may have kept later ones off the disk.
const STRIDE: u8 = 16;
/// With nothing stored, the first value counts the clock in these steps. A restart takes several, and 256 take a minute.
const CLOCK_STEP_NS: i64 = 250_000_000;
/// Such a value is sent this often before it is changed, so that a lost message cannot hide it.
const GUESS_MESSAGES: u32 = 4;

pub struct ResetCounter {
    value: u8,
    start: Start,
    frame: Option<Frame>,
}

/// Whether the autopilot has been given a value that differs from the last run's.
enum Start {
    Certain,
    /// The first value may be the very one that it holds. But of two values, one differs from any.
    Guessed {
        messages: u32,
    },
}

/// What tells one frame of a run from the next.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Frame {
    restarts: u32,
    is_level: bool,
}

impl ResetCounter {
    /// For a run that follows one whose last value is known.
    pub fn after(stored: u8) -> Self {
        Self { value: stored.wrapping_add(STRIDE), start: Start::Certain, frame: None }
    }

    pub fn guessed(now: Time) -> Self {
        Self { value: (now.0 / CLOCK_STEP_NS) as u8, start: Start::Guessed { messages: 0 }, frame: None }
    }

    /// The value that goes out with this pose.
    pub fn count(&mut self, pose: &PoseMessage) -> u8 {
        let frame = Frame { restarts: pose.restarts, is_level: pose.level };
        let is_new_frame = self.frame.replace(frame).is_some_and(|last| last != frame);
        if is_new_frame || matches!(self.start, Start::Guessed { messages: GUESS_MESSAGES }) {
            self.value = self.value.wrapping_add(1);
            self.start = Start::Certain;
        }
        if let Start::Guessed { messages } = &mut self.start {
            *messages += 1;
        }
        self.value
    }

    /// `None` before the first pose.
    pub fn last_sent(&self) -> Option<u8> {
        self.frame.and(Some(self.value))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::odometry::{Estimate, Stream};

    fn idle() -> PoseMessage {
        Stream::default().tick(&Estimate::default(), Time(0))
    }

    #[test]
    fn levelling_and_each_restart_count_once() {
        let mut counter = ResetCounter::after(239);
        let frames = [(0, false), (0, false), (0, true), (0, true), (0, true), (0, true), (2, true), (2, true)];
        let values = frames.map(|(restarts, level)| counter.count(&PoseMessage { restarts, level, ..idle() }));
        assert_eq!(values, [255, 255, 0, 0, 0, 0, 1, 1]);
    }

    #[test]
    fn with_nothing_stored_the_value_follows_the_clock_and_changes_once() {
        let run = |start_s: f64| {
            let mut counter = ResetCounter::guessed(Time(0).plus(start_s));
            [(); 10].map(|()| counter.count(&idle()))
        };
        assert_eq!(run(10.0), [40, 40, 40, 40, 41, 41, 41, 41, 41, 41]);
        assert_eq!(run(11.0)[0], 44);
    }
}
