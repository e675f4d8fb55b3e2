//! The state and its reason over time, in bounded memory. Short stretches that must be joined keep the worst state.

use std::collections::VecDeque;

use crate::estimation::math::{Span, Time};
use crate::estimation::odometry::{Reason, State};

const MAX_STRETCHES: usize = 4000;
const FIRST_CELL_NS: i64 = 10_000_000;
/// Poses come at least once a second. Nothing is known of a longer silence than this.
const LONGEST_TICK_S: f64 = 1.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Condition {
    pub state: State,
    pub reason: Option<Reason>,
}

#[derive(Clone, Copy, Debug)]
pub struct Stretch {
    pub span: Span,
    pub worst: Condition,
    /// How long that held, if others have been joined to it.
    pub held_s: Option<f64>,
}

/// Times must not run backwards.
#[derive(Default)]
pub struct Band {
    /// Each ends where the next begins, unless there was a silence. The last has not been joined to any.
    stretches: VecDeque<Stretch>,
    /// Stretches that lie within one cell of this grid have been joined. `None` until there were too many.
    cell_ns: Option<i64>,
}

impl Band {
    pub fn push(&mut self, time: Time, condition: Condition) {
        if let Some(last) = self.stretches.back_mut().filter(|last| time.since(last.span.end) <= LONGEST_TICK_S) {
            last.span.end = time;
            if last.worst == condition {
                return;
            }
        }
        if self.stretches.len() >= MAX_STRETCHES {
            self.thin();
        }
        self.stretches.push_back(Stretch { span: Span { start: time, end: time }, worst: condition, held_s: None });
    }

    /// Leaves room for many more, so that it is seldom called.
    fn thin(&mut self) {
        let mut cell_ns = self.cell_ns.unwrap_or(FIRST_CELL_NS);
        loop {
            let index = |time: Time| time.0.div_euclid(cell_ns);
            for next in std::mem::take(&mut self.stretches) {
                match self.stretches.back_mut().filter(|last| index(last.span.start) == index(next.span.end)) {
                    Some(last) => last.absorb(&next),
                    None => self.stretches.push_back(next),
                }
            }
            if self.stretches.len() <= MAX_STRETCHES * 3 / 4 {
                self.cell_ns = Some(cell_ns);
                return;
            }
            cell_ns *= 2;
        }
    }

    pub fn forget_before(&mut self, time: Time) {
        self.stretches.drain(..self.stretches.partition_point(|stretch| stretch.span.end < time));
        if let Some(first) = self.stretches.front_mut().filter(|first| first.held_s.is_none()) {
            first.span.start = first.span.start.max(time);
        }
    }

    pub fn stretches(&self) -> impl Iterator<Item = &Stretch> {
        self.stretches.iter()
    }
}

impl Stretch {
    fn worst_s(&self) -> f64 {
        self.held_s.unwrap_or(self.span.seconds())
    }

    /// Of two reasons for one state, the one that held longer is kept.
    fn absorb(&mut self, later: &Stretch) {
        let rank = |stretch: &Stretch| (severity(stretch.worst.state), stretch.worst_s());
        let worse = if rank(later) > rank(self) { *later } else { *self };
        let held_s = if later.worst == self.worst { self.worst_s() + later.worst_s() } else { worse.worst_s() };
        *self = Self { span: Span { end: later.span.end, ..self.span }, worst: worse.worst, held_s: Some(held_s) };
    }
}

fn severity(state: State) -> u8 {
    match state {
        State::Tracking => 0,
        State::Initializing => 1,
        State::Degraded => 2,
        State::Lost => 3,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TRACKING: Condition = Condition { state: State::Tracking, reason: None };
    const MISFIT: Condition = Condition { state: State::Degraded, reason: Some(Reason::Misfit) };
    const LOST: Condition = Condition { state: State::Lost, reason: None };

    #[test]
    fn stretches_meet_exactly_except_across_a_silence() {
        let mut band = Band::default();
        for (ms, condition) in [(0, TRACKING), (5, TRACKING), (10, MISFIT), (15, LOST), (20, LOST), (5000, LOST)] {
            band.push(Time(ms * 1_000_000), condition);
        }
        let found = band.stretches().map(|one| (one.span.start.0 / 1_000_000, one.span.end.0 / 1_000_000, one.worst));
        assert_eq!(
            found.collect::<Vec<_>>(),
            [(0, 10, TRACKING), (10, 15, MISFIT), (15, 20, LOST), (5000, 5000, LOST)]
        );
    }

    #[test]
    fn twenty_lost_milliseconds_outlast_ten_hours_of_flicker() {
        let mut band = Band::default();
        for tick in 0..1_800_000 {
            let flicker = if tick % 7 == 0 && tick < 900_000 { MISFIT } else { TRACKING };
            band.push(Time(tick * 20_000_000), if tick == 50_001 { LOST } else { flicker });
        }
        assert!(band.stretches().count() <= MAX_STRETCHES);
        let lost: Vec<_> = band.stretches().filter(|stretch| stretch.worst == LOST).collect();
        let [lost] = lost[..] else { panic!("{lost:?}") };
        assert!((lost.worst_s() - 0.02).abs() < 1e-9 && lost.span.seconds() < 30.0, "{lost:?}");
        assert!((lost.span.start..lost.span.end).contains(&Time(50_001 * 20_000_000)));
        let calm = band.stretches().last().unwrap();
        assert!(calm.worst == TRACKING && calm.span.seconds() > 17_999.0, "{calm:?}");
    }
}
