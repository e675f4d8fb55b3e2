//! Judges a match against those before it, since how well a right pose fits depends on the place and the weather.

use crate::estimation::lidar::Match;

/// A match is sound if its share of fitting residuals is at least the first share of the usual one. Under the second
/// it is wrong.
const SOUND: f64 = 0.8;
const WRONG: f64 = 0.6;
/// From far off, a few walls may fit by chance while the rest find no surface to miss. So a match must then also have
/// this share of the usual count of fitting residuals.
const REGAINED: f64 = 0.2;
/// The usual figures follow the last ten matches or so.
const RATE: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Wrong,
    /// It is used, but the pose is not vouched for.
    Doubtful,
    Sound,
}

/// How near to the truth a match began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Approach {
    Near,
    /// After a gap, so far that points may have missed their surfaces.
    Adrift,
}

/// Of the residuals on upright surfaces, since the ground fits under a wrong pose too.
#[derive(Clone, Copy, Debug)]
pub struct UsualFit {
    share: f64,
    hold: f64,
    open: usize,
    /// For each feature, on any surface. A weak match counts as one, since more features would only fit more by chance.
    pub inliers: f64,
}

impl UsualFit {
    pub fn of(found: &Match) -> Self {
        let inliers = if found.is_weak { 1.0 } else { found.inliers / found.upright.features.max(1) as f64 };
        Self { share: found.upright.share(), hold: found.upright.hold(), open: found.degeneracy.count, inliers }
    }

    pub fn judge(&self, found: &Match, approach: Approach) -> Verdict {
        let now = Self::of(found);
        let has_regained = now.open <= self.open && now.hold >= REGAINED * self.hold;
        match now.share / self.share {
            _ if approach == Approach::Adrift && !has_regained => Verdict::Wrong,
            SOUND.. => Verdict::Sound,
            WRONG.. => Verdict::Doubtful,
            _ => Verdict::Wrong,
        }
    }

    pub fn follow(&mut self, found: &Match) {
        let now = Self::of(found);
        self.share += (now.share - self.share) * RATE;
        self.hold += (now.hold - self.hold) * RATE;
        self.inliers += (now.inliers - self.inliers) * RATE;
        self.open = now.open;
    }
}
