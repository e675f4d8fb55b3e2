//! Which of several conventions makes the sharpest map.
//!
//! Each stretch gives a few blurs for each, and two are compared by the ratios of those. One ratio can be anything,
//! after a slip or a gap. So most must agree, and by more to overrule what a file states than to overrule a guess.

use itertools::Itertools;

use super::stretch::{Stretch, Tracked};
use crate::drivers::clouds::convention::{Convention, Timing};
use crate::error::Result;
use crate::estimation::math::{TwistSize, quantile};
use crate::formats::config::Config;

const MAX_ROUNDS: usize = 4;
/// A lidar that stays within this, in metres and radians, shows too little of how its points are timed.
const AT_REST: TwistSize = TwistSize { linear: 0.5, angular: 0.12 };

/// The median ratio of blurs that displaces a time field, and a guess. This share of the ratios must favour it too.
const OVERRULES_FIELD: f64 = 0.9;
const OVERRULES_GUESS: f64 = 0.97;
const MOST: f64 = 0.75;

pub struct Contest {
    /// Those that are still in it, the likeliest beforehand first.
    candidates: Vec<Candidate>,
    /// Stretches that had motion.
    pub rounds: usize,
}

pub struct Candidate {
    pub convention: Convention,
    /// For each round.
    pub tracked: Vec<Tracked>,
}

impl Candidate {
    /// The ratio of its blur to the other's that this share of the ratios lie under.
    fn ratio_to(&self, other: &Self, share: f64) -> f64 {
        let ratios = self.blurs_m().zip(other.blurs_m()).map(|(own, other)| own / other);
        quantile(&mut ratios.collect_vec(), share).unwrap_or(1.0)
    }

    fn blurs_m(&self) -> impl Iterator<Item = f64> {
        self.tracked.iter().flat_map(|tracked| tracked.blurs_m)
    }

    fn is_stated(&self) -> bool {
        matches!(self.convention.timing, Timing::Field(field) if field.unit_s > 0.0)
    }

    fn overrules(&self, other: &Self) -> bool {
        let needed = if other.is_stated() { OVERRULES_FIELD } else { OVERRULES_GUESS };
        self.ratio_to(other, 0.5) < needed && self.ratio_to(other, MOST) < 1.0
    }
}

impl Contest {
    /// There must be at least one.
    pub fn new(conventions: Vec<Convention>) -> Self {
        let candidates = conventions.into_iter().map(|convention| Candidate { convention, tracked: Vec::new() });
        Self { candidates: candidates.collect(), rounds: 0 }
    }

    /// A stretch at rest does not count. `config` has the lidar as its only sensor.
    pub fn run(&mut self, stretch: &Stretch, config: &Config) -> Result<()> {
        let first = stretch.track(self.candidates[0].convention, config)?;
        if !first.moves_beyond(AT_REST) {
            return Ok(());
        }
        self.rounds += 1;
        self.candidates[0].tracked.push(first);
        for one in &mut self.candidates[1..] {
            one.tracked.push(stretch.track(one.convention, config)?);
        }
        // What a file states is not given up on one stretch.
        let is_out = |one: &Candidate| {
            (self.rounds > 1 || !one.is_stated())
                && self.candidates.iter().any(|other| other.overrules(one) && other.ratio_to(one, 1.0) < 1.0)
        };
        let mut are_out = self.candidates.iter().map(is_out).collect_vec().into_iter();
        self.candidates.retain(|_| are_out.next() != Some(true));
        Ok(())
    }

    pub fn is_clear(&self) -> bool {
        self.candidates.len() == 1
    }

    pub fn is_over(&self) -> bool {
        self.rounds == MAX_ROUNDS || self.rounds > 0 && self.is_clear()
    }

    pub fn winner(&self) -> &Candidate {
        self.candidates[1..]
            .iter()
            .fold(&self.candidates[0], |best, other| if other.overrules(best) { other } else { best })
    }
}
