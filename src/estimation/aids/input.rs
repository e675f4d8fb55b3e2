//! The aids' readings, until an epoch takes them. No sweep waits for them: one that is late goes with the next.

use std::collections::VecDeque;

use crate::estimation::math::Time;
use crate::estimation::measurement::{GnssFix, WheelSpeed};

/// The motion is not traced back farther than this.
const MAX_LATE_S: f64 = 0.6;
/// Seconds of the fastest sensor. More only pile up while nothing is tracked, or under a clock that is far ahead.
const MAX_WAITING: usize = 2048;

#[derive(Default)]
pub struct AidInput {
    speeds: VecDeque<WheelSpeed>,
    fixes: VecDeque<GnssFix>,
}

#[derive(Clone, Default)]
pub struct AidReadings {
    pub speeds: Vec<WheelSpeed>,
    pub fixes: Vec<GnssFix>,
}

impl AidInput {
    pub fn push_speed(&mut self, speed: WheelSpeed) {
        push(&mut self.speeds, speed, |speed| speed.time);
    }

    pub fn push_fix(&mut self, fix: GnssFix) {
        push(&mut self.fixes, fix, |fix| fix.time);
    }

    pub fn is_empty(&self) -> bool {
        self.speeds.is_empty() && self.fixes.is_empty()
    }

    /// Those of an epoch that ends at `end`.
    pub fn take(&mut self, end: Time) -> AidReadings {
        AidReadings {
            speeds: take(&mut self.speeds, end, |speed| speed.time),
            fixes: take(&mut self.fixes, end, |fix| fix.time),
        }
    }
}

fn push<T>(waiting: &mut VecDeque<T>, reading: T, time: fn(&T) -> Time) {
    // Its clock has been set back.
    waiting.truncate(waiting.partition_point(|earlier| time(earlier) < time(&reading)));
    waiting.drain(..waiting.len().saturating_sub(MAX_WAITING));
    waiting.push_back(reading);
}

fn take<T>(waiting: &mut VecDeque<T>, end: Time, time: fn(&T) -> Time) -> Vec<T> {
    let due = waiting.partition_point(|reading| time(reading) <= end);
    waiting.drain(..due).filter(|reading| end.since(time(reading)) < MAX_LATE_S).collect()
}
