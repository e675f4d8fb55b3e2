//! Whether the matches really hold the body's velocity.
//!
//! A few features fit by chance wherever the prediction puts them, and the filter then grows sure of a wrong speed.
//! That cannot be told from one sweep. Over many, a right pose wins the places' vote, and a wrong one splits it.

use std::ops::Range;

use crate::estimation::lidar::Votes;
use crate::estimation::math::{CERTAIN_SIGMAS, MEMORY_S};
use crate::estimation::motion::prediction::ADRIFT_SIGMA;

/// The lock is gained with a margin over this share of the votes, and lost with one under the other.
const WINNING_SHARE: f64 = 0.45;
const SPLIT_SHARE: f64 = 0.25;
/// Either takes this many votes more, which chance may give.
const CHANCE_VOTES: f64 = 4.0;

/// A vote that has been split for this long since it was last won will not mend. Traffic splits it too, so the longer
/// a lock has been firm, the longer it is waited for.
const HOPELESS_S: Range<f64> = 1.5..15.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Lock {
    pub hold: Hold,
    votes: Votes,
    firm_s: f64,
    split_s: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Hold {
    /// At the start, and after a long blind stretch.
    #[default]
    Unproven,
    Firm,
    Refuted,
}

impl Lock {
    /// Takes the vote along the weakest axis of a sweep that came `seconds` after the last.
    pub fn note(&mut self, votes: Votes, seconds: f64) {
        let kept = (-seconds / MEMORY_S).exp();
        self.votes =
            Votes { cast: self.votes.cast * kept + votes.cast, margin: self.votes.margin * kept + votes.margin };
        let Votes { cast, margin } = self.votes;
        // Among many votes, as in foliage, a margin that no chance gives is proof enough.
        let proof = CERTAIN_SIGMAS * cast.sqrt();
        let is_won = margin > (WINNING_SHARE * cast + CHANCE_VOTES).min(proof);
        let is_split = margin < (SPLIT_SHARE * cast - CHANCE_VOTES).min(proof / 2.0);
        self.hold = match self.hold {
            _ if is_won => Hold::Firm,
            _ if is_split => Hold::Refuted,
            Hold::Refuted => Hold::Unproven,
            hold => hold,
        };
        match self.hold {
            Hold::Firm => *self = Self { firm_s: self.firm_s + seconds, split_s: 0.0, ..*self },
            Hold::Refuted => self.split_s += seconds,
            Hold::Unproven => {}
        }
    }

    /// Takes the standard deviation of the speed along the directions that nothing measures.
    pub fn coast(&mut self, sigma: f64) {
        if sigma > ADRIFT_SIGMA && self.hold == Hold::Firm {
            *self = Self::default();
        }
    }

    /// Another sensor has measured what the lidar cannot.
    pub fn vouch(&mut self) {
        *self = Self { hold: Hold::Firm, firm_s: HOPELESS_S.end, ..Self::default() };
    }

    /// Another sensor agrees with the speed. That proves a lock, but does not outvote the places.
    pub fn confirm(&mut self) {
        if self.hold == Hold::Unproven {
            self.hold = Hold::Firm;
        }
    }

    pub fn is_refuted(&self) -> bool {
        self.hold == Hold::Refuted
    }

    pub fn is_hopeless(&self) -> bool {
        self.split_s > self.firm_s.clamp(HOPELESS_S.start, HOPELESS_S.end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(mut lock: Lock, sweeps: u32, margin: f64) -> Lock {
        (0..sweeps).for_each(|_| lock.note(Votes { cast: 5.0, margin }, 0.1));
        lock
    }

    #[test]
    fn a_few_places_prove_a_lock_by_agreeing_for_long() {
        assert_eq!(after(Lock::default(), 1, 4.0).hold, Hold::Unproven);
        let mut firm = after(Lock::default(), 10, 4.0);
        assert_eq!(firm.hold, Hold::Firm);
        firm.coast(1.0);
        assert_eq!(firm.hold, Hold::Unproven);
    }

    #[test]
    fn a_vote_that_is_split_on_and_off_and_never_won_is_given_up() {
        let wavering = |lock, _| after(after(lock, 8, -0.5), 8, 2.0);
        assert!(!wavering(Lock::default(), 0).is_hopeless());
        assert!((0..8).fold(Lock::default(), wavering).is_hopeless());
    }

    #[test]
    fn a_split_vote_ends_a_new_start_sooner_than_a_long_run() {
        assert!(after(Lock::default(), 30, 0.0).is_hopeless());
        let doubted = after(after(Lock::default(), 200, 4.0), 60, 0.0);
        assert!(doubted.is_refuted() && !doubted.is_hopeless());
    }
}
