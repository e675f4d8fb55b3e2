//! Puts clouds that a busy host has stamped late back where they were taken.
//!
//! One lidar's sweeps cannot overlap. So a late sweep waits for the next. If that follows too soon, the two were held
//! up, and are moved back. If it follows after a whole period, there was a gap, and the stamps stand.

use std::collections::VecDeque;

use super::sweep::Sweep;
use crate::estimation::math::{Span, quantile};

/// A sweep is late, or follows too soon, by more than this share of the period.
const TOLERANCE: f64 = 0.1;
/// The period is the median of this many intervals, and no more sweeps than this wait.
const INTERVALS: usize = 15;

#[derive(Default)]
pub struct Bursts {
    lidar: usize,
    intervals_s: VecDeque<f64>,
    last_stamped: Option<Span>,
    last_released: Option<Span>,
    held: Vec<Sweep>,
}

impl Bursts {
    /// The sweeps whose times are settled with this one. Those from packets have their lidar's clock, and never wait.
    pub fn push(&mut self, sweep: Sweep) -> Vec<Sweep> {
        // Another lidar has another beat.
        if std::mem::replace(&mut self.lidar, sweep.vantage.lidar) != self.lidar {
            let mut settled = std::mem::replace(self, Self { lidar: self.lidar, ..Self::default() }).held;
            settled.extend(self.push(sweep));
            return settled;
        }
        let before = self.last_stamped.replace(sweep.span);
        let period_s = quantile(&mut Vec::from(self.intervals_s.clone()), 0.5).filter(|_| self.intervals_s.len() > 2);
        self.intervals_s.extend(before.map(|before| sweep.span.middle().since(before.middle())));
        self.intervals_s.drain(..self.intervals_s.len().saturating_sub(INTERVALS));
        let is_stamped_by_host = sweep.model.is_none() && !sweep.is_partial;
        let (Some(period_s), Some(before), Some(released), true) =
            (period_s, before, self.last_released, is_stamped_by_host)
        else {
            self.held.push(sweep);
            return self.release();
        };
        // A blank sector moves one end of a sweep, and a wrong stamp moves both.
        let lateness_s = |earlier: Span, later: Span| {
            let [start_s, end_s] =
                [later.start.since(earlier.start), later.end.since(earlier.end)].map(|step_s| step_s - period_s);
            if start_s * end_s > 0.0 { start_s.abs().min(end_s.abs()).copysign(start_s) } else { 0.0 }
        };
        let step_s = lateness_s(before, sweep.span);
        let follows_too_soon = (-period_s..-TOLERANCE * period_s).contains(&step_s);
        if follows_too_soon {
            let mut next = sweep.span;
            for (index, held) in self.held.iter_mut().enumerate().rev() {
                let room_s = held.span.end.since(released.end) - period_s * (index + 1) as f64;
                let shift_s = (-lateness_s(held.span, next)).min(room_s).max(0.0);
                held.span = held.span.shifted(-shift_s);
                next = held.span;
            }
        }
        let mut settled = if follows_too_soon && self.held.len() < INTERVALS { Vec::new() } else { self.release() };
        self.held.push(sweep);
        let released = self.last_released.unwrap_or(released);
        if lateness_s(released, self.held[0].span) < TOLERANCE * period_s {
            settled.extend(self.release());
        }
        settled
    }

    /// Those that wait, as they are stamped now.
    pub fn release(&mut self) -> Vec<Sweep> {
        self.last_released = self.held.last().map(|sweep| sweep.span).or(self.last_released);
        std::mem::take(&mut self.held)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::Time;

    /// The starts of sweeps of 100 ms, in milliseconds.
    fn settled(stamps_ms: &[i64]) -> Vec<i64> {
        let mut bursts = Bursts::default();
        let sweep = |ms: &i64| {
            let start = Time(ms * 1_000_000);
            Sweep { span: Span { start, end: start.plus(0.1) }, ..Sweep::default() }
        };
        let mut sweeps: Vec<Sweep> = stamps_ms.iter().flat_map(|ms| bursts.push(sweep(ms))).collect();
        sweeps.extend(bursts.release());
        sweeps.iter().map(|sweep| (sweep.span.start.0 + 500_000) / 1_000_000).collect()
    }

    #[test]
    fn sweeps_that_were_held_up_are_moved_back() {
        let even: Vec<i64> = (0..10).map(|index| 100 * index).collect();
        assert_eq!(settled(&[0, 100, 200, 300, 400, 770, 780, 790, 800, 900]), even);
    }

    #[test]
    fn the_stamps_after_a_gap_stand() {
        let stamps = [0, 100, 200, 300, 400, 830, 930, 1030, 2000];
        assert_eq!(settled(&stamps), stamps);
    }
}
