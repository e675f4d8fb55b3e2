//! Takes the jitter out of the stamps of a sensor that samples at a steady rate.
//!
//! The stamps are measurements of a steady clock, whose phase and period a filter follows. Stamps that are steady
//! already pass unchanged.

use crate::estimation::math::{Time, quantile};

/// The stamps are judged in blocks of this many.
const BLOCK: usize = 24;
/// Stamps are steady if most intervals are within this share of the median one.
const STEADY_SHARE: f64 = 0.005;
/// The fit rests on about this many stamps.
const MEMORY: f64 = 400.0;
/// A stamp that is off by this many times the usual jitter, and by over half a period, comes after lost samples.
const LOSS_JITTERS: f64 = 8.0;

#[derive(Default)]
pub struct Cadence {
    last_stamp: Option<Time>,
    intervals_s: Vec<f64>,
    /// `None` while the stamps are steady.
    clock: Option<Clock>,
}

struct Clock {
    time: Time,
    period_s: f64,
    /// The mean size of the stamps' errors.
    jitter_s: f64,
    count: f64,
}

impl Cadence {
    /// When the sample with this stamp was taken. Stamps must come in order.
    pub fn time_of(&mut self, stamp: Time) -> Time {
        self.intervals_s.extend(self.last_stamp.replace(stamp).map(|last| stamp.since(last)));
        let time = self.clock.as_mut().map_or(stamp, |clock| clock.follow(stamp));
        if self.intervals_s.len() == BLOCK {
            self.judge(stamp);
        }
        time
    }

    fn judge(&mut self, stamp: Time) {
        let mut intervals_s = std::mem::take(&mut self.intervals_s);
        let period_s = intervals_s.iter().sum::<f64>() / BLOCK as f64;
        let median_s = quantile(&mut intervals_s, 0.5).unwrap_or(period_s);
        let mut errors_s: Vec<f64> = intervals_s.iter().map(|interval_s| (interval_s - median_s).abs()).collect();
        let is_steady = quantile(&mut errors_s, 0.5).is_some_and(|error_s| error_s < STEADY_SHARE * median_s);
        // A clock that was begun on a block with an outage in it, or whose sensor has changed its rate, starts again.
        let fits = |clock: &Clock| {
            (clock.period_s / period_s - 1.0).abs() < 0.2
                || clock.count == MEMORY && clock.jitter_s < 4.0 * clock.period_s
        };
        if is_steady {
            self.clock = None;
        } else if !self.clock.as_ref().is_some_and(fits) {
            let jitter_s =
                intervals_s.iter().map(|interval_s| (interval_s - period_s).abs()).sum::<f64>() / BLOCK as f64;
            self.clock = Some(Clock { time: stamp, period_s, jitter_s, count: BLOCK as f64 / 2.0 });
        }
    }
}

impl Clock {
    /// One step of a least-squares line through the stamps.
    fn follow(&mut self, stamp: Time) -> Time {
        let mut error_s = stamp.since(self.time) - self.period_s;
        if error_s.abs() > (LOSS_JITTERS * self.jitter_s).max(0.6 * self.period_s) {
            let lost_s = (error_s / self.period_s).round() * self.period_s;
            self.time = self.time.plus(lost_s);
            error_s -= lost_s;
        }
        self.count = (self.count + 1.0).min(MEMORY);
        self.time = self.time.plus(self.period_s + error_s * 4.0 / self.count);
        self.period_s += error_s * 6.0 / self.count.powi(2);
        self.jitter_s += (error_s.abs() - self.jitter_s) / self.count;
        self.time
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn steady_stamps_pass_unchanged_even_across_a_loss() {
        let mut cadence = Cadence::default();
        for stamp in (0..500).filter(|index| !(200..230).contains(index)).map(|index| Time(index * 5_000_000)) {
            assert_eq!(cadence.time_of(stamp), stamp);
        }
    }

    #[test]
    fn jitter_is_taken_out_and_lost_samples_leave_a_gap() {
        let mut rng = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1);
        let mut cadence = Cadence::default();
        for index in (0..1500).filter(|index| !(900..910).contains(index)) {
            let taken = Time(index * 10_000_000);
            let error_s = cadence.time_of(taken.plus(rng.random_range(-3e-3..3e-3))).since(taken);
            assert!(index < 400 || error_s.abs() < 6e-4, "{index}: {error_s}");
        }
    }
}
