//! Makes one solution of the several messages that a receiver sends for each epoch.
//!
//! No message says that it is an epoch's last. So what the receiver usually sends is learnt from its last epochs, and
//! the solution is given as soon as the best of that has come. Only the first epoch, and one whose best message is
//! lost, wait for the next.

use std::collections::VecDeque;

use super::report::{Content, DAY_NS, FixKind, Place, Report, Sigmas, Solution};
use crate::drivers::clock::{SensorTime, Unwrapper};
use crate::estimation::math::Time;

/// NMEA rounds its times to 10 ms, and UBX does not.
const SAME_EPOCH_S: f64 = 0.008;
/// A message for an epoch up to this long before the present one has been overtaken. Beyond it, the clock was set back.
const OVERTAKEN_S: f64 = 1.5;
/// A message is usual if it was in two thirds of so many epochs. One that is lost now and then is, and one that is sent
/// at half the rate is not.
const REMEMBERED: usize = 6;
/// GST may be sent once a second among faster fixes.
const GST_HOLDS_S: f64 = 2.0;
/// An epoch that has waited this long was cut off by an outage, and is of no use any more.
const MAX_WAIT_S: f64 = 3.0;

pub struct Solved {
    /// `None` if the receiver does not know the time, and then it has no place either.
    pub timing: Option<Timing>,
    pub solution: Solution,
}

#[derive(Clone, Copy)]
pub struct Timing {
    pub stamp: SensorTime,
    /// Of the epoch's first message.
    pub sent: Time,
}

pub struct Epochs {
    days: Unwrapper,
    present: Epoch,
    past: VecDeque<Epoch>,
    last_gst: Option<HeldSigmas>,
    solved: VecDeque<Solved>,
}

#[derive(Default)]
struct Epoch {
    timing: Option<Timing>,
    /// At most one of each kind.
    contents: Vec<Content>,
    is_solved: bool,
}

/// A GST's errors, which hold while the fix stays of the same kind.
#[derive(Clone, Copy)]
struct HeldSigmas {
    sigmas: Sigmas,
    kind: FixKind,
    stamp: SensorTime,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Rmc,
    Gga,
    Gst,
    NavPvt,
    NavHpposllh,
}

/// A message that holds a solution, and the one that refines it.
struct Pair {
    solution: Kind,
    refinement: Kind,
}

const BEST_FIRST: [Pair; 3] = [
    Pair { solution: Kind::NavPvt, refinement: Kind::NavHpposllh },
    Pair { solution: Kind::Gga, refinement: Kind::Gst },
    Pair { solution: Kind::Rmc, refinement: Kind::Gst },
];

impl Default for Epochs {
    fn default() -> Self {
        Self {
            days: Unwrapper::new(DAY_NS),
            present: Epoch::default(),
            past: VecDeque::new(),
            last_gst: None,
            solved: VecDeque::new(),
        }
    }
}

impl Epochs {
    pub fn take(&mut self, Report { time_of_day_ns, content }: Report, sent: Time) {
        let timing = time_of_day_ns.map(|ns| Timing { stamp: self.days.steady(ns), sent });
        let is_repeat = self.present.get(kind_of(&content)).is_some();
        let begins_epoch = match timing.zip(self.present.timing).map(|(new, old)| seconds(old.stamp, new.stamp)) {
            Some(ahead_s) if ahead_s.abs() < SAME_EPOCH_S => false,
            Some(ahead_s) if (-OVERTAKEN_S..0.0).contains(&ahead_s) => return,
            Some(_) => true,
            None => is_repeat,
        };
        if begins_epoch {
            self.present.is_solved |= self.present.timing.is_some_and(|old| sent.since(old.sent) > MAX_WAIT_S);
            self.close();
        } else if is_repeat {
            return;
        }
        self.present.timing = self.present.timing.or(timing);
        self.present.contents.push(content);
        if self.has_the_usual() {
            self.solve();
        }
    }

    /// Makes do with what has come of the present epoch.
    pub fn close(&mut self) {
        self.solve();
        let epoch = std::mem::take(&mut self.present);
        self.last_gst = epoch.held_sigmas().or(self.last_gst);
        self.past.push_front(epoch);
        self.past.truncate(REMEMBERED);
    }

    pub fn next_solved(&mut self) -> Option<Solved> {
        self.solved.pop_front()
    }

    /// Whether the present epoch has the best solution that the receiver usually sends, or a better one.
    fn has_the_usual(&self) -> bool {
        let is_usual =
            |kind| 3 * self.past.iter().filter(|epoch| epoch.get(kind).is_some()).count() >= 2 * self.past.len();
        let has = |kind| self.present.get(kind).is_some();
        let best = BEST_FIRST.iter().find(|pair| has(pair.solution) || is_usual(pair.solution));
        best.is_some_and(|pair| has(pair.solution) && (has(pair.refinement) || !is_usual(pair.refinement)))
    }

    fn solve(&mut self) {
        let epoch = &self.present;
        let Some((pair, mut solution)) = epoch.best().filter(|_| !epoch.is_solved) else { return };
        if let Some((place, timing)) = solution.place.as_mut().zip(epoch.timing) {
            let holds = |held: &HeldSigmas| {
                held.kind == solution.kind && (0.0..GST_HOLDS_S).contains(&seconds(held.stamp, timing.stamp))
            };
            match (epoch.get(pair.refinement), self.last_gst.filter(holds)) {
                (Some(Content::NavHpposllh(Some(fine))), _) => {
                    *place = Place { height_m: place.height_m.and(fine.height_m), ..fine };
                }
                (Some(Content::Gst(Some(sigmas))), _) => place.sigmas = sigmas,
                (None, Some(held)) if pair.refinement == Kind::Gst => place.sigmas = held.sigmas,
                _ => {}
            }
        }
        self.solved.push_back(Solved { timing: epoch.timing, solution });
        self.present.is_solved = true;
    }
}

impl Epoch {
    fn get(&self, kind: Kind) -> Option<Content> {
        self.contents.iter().copied().find(|content| kind_of(content) == kind)
    }

    fn best(&self) -> Option<(&'static Pair, Solution)> {
        BEST_FIRST.iter().find_map(|pair| match self.get(pair.solution)? {
            Content::NavPvt(solution) | Content::Gga(solution) | Content::Rmc(solution) => Some((pair, solution)),
            Content::Gst(_) | Content::NavHpposllh(_) => None,
        })
    }

    fn held_sigmas(&self) -> Option<HeldSigmas> {
        let Content::Gst(sigmas) = self.get(Kind::Gst)? else { return None };
        let (_, solution) = self.best()?;
        Some(HeldSigmas { sigmas: sigmas?, kind: solution.kind, stamp: self.timing?.stamp })
    }
}

fn kind_of(content: &Content) -> Kind {
    match content {
        Content::Rmc(_) => Kind::Rmc,
        Content::Gga(_) => Kind::Gga,
        Content::Gst(_) => Kind::Gst,
        Content::NavPvt(_) => Kind::NavPvt,
        Content::NavHpposllh(_) => Kind::NavHpposllh,
    }
}

fn seconds(from: SensorTime, to: SensorTime) -> f64 {
    (to.0 - from.0) as f64 * 1e-9
}
