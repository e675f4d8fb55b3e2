//! Times a lidar's packets of points, and counts those that are repeated or lost.

use crate::drivers::clock::{SensorTime, Stamp};
use crate::drivers::intake::Intake;
use crate::estimation::math::Time;

/// A stamp up to this far behind the last is a repeated or overtaken packet, unless the clock fit finds a step.
const REORDER_NS: i64 = 100_000_000;
/// A longer pause is the blind sector of a limited field of view, or an outage.
const LONGEST_LOSS_NS: i64 = 10_000_000;
/// A packet takes this long on a 100 Mbit/s link.
pub const WIRE_S: f64 = 100e-6;
/// A packet ends a pause if the wait for it was this many times that for the one before.
const PAUSE_RATIO: f64 = 1.5;

#[derive(Default)]
pub struct Arrivals {
    last: Option<SensorTime>,
    /// How long the last packet was waited for, by the lidar's clock, and the part of that which lay within it.
    wait_s: f64,
    blind_s: f64,
}

impl Arrivals {
    /// The time of `stamp`, or `None` if its packet is stale. `period_s` is from one packet to the next, if that is steady.
    pub fn admit(&mut self, stamp: SensorTime, sent: Time, period_s: Option<f64>, intake: &mut Intake) -> Option<Time> {
        self.admit_across(0.0, stamp, sent, period_s, intake)
    }

    /// The same for a packet that has a blind sector of `blind_s` between two of its columns.
    pub fn admit_across(
        &mut self,
        blind_s: f64,
        stamp: SensorTime,
        sent: Time,
        period_s: Option<f64>,
        intake: &mut Intake,
    ) -> Option<Time> {
        // The first packet is taken to have come at the usual pace.
        let step_ns = self.step_ns(stamp).unwrap_or_else(|| (period_s.unwrap_or(0.0) * 1e9) as i64 + 1);
        let idle_s = step_ns as f64 * 1e-9 - self.blind_s;
        let wait_s = idle_s + blind_s;
        let clock_steps = intake.tally.clock_steps;
        let time = intake.time_of(if wait_s > PAUSE_RATIO * self.wait_s {
            Stamp::AfterPause { stamp, sent, pause_s: wait_s }
        } else {
            Stamp::Sensor { stamp, sent }
        });
        if (-REORDER_NS..=0).contains(&step_ns) && intake.tally.clock_steps == clock_steps {
            intake.tally.stale += 1;
            return None;
        }
        if let Some(period_s) = period_s.filter(|period_s| step_ns < LONGEST_LOSS_NS && *period_s > 0.0) {
            intake.tally.lost += (idle_s / period_s - 0.5).max(0.0) as u64;
        }
        *self = Self { last: Some(stamp), wait_s, blind_s };
        intake.tally.lidar.packets += 1;
        Some(time)
    }

    /// From the last packet's stamp.
    pub fn step_ns(&self, stamp: SensorTime) -> Option<i64> {
        self.last.map(|last| stamp.0.saturating_sub(last.0))
    }
}
