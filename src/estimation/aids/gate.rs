//! Which fixes to believe, and how much.

use std::ops::Range;

use super::epoch::AidedEpoch;
use super::fix_model::FixNoise;
use super::judged::FixVerdict;
use super::tie::Tie;
use crate::estimation::math::{CERTAIN_SIGMAS, MEMORY_S, Mat3, Time};
use crate::estimation::measurement::GnssFix;
use crate::estimation::motion::joint::{Joint, Observation};

/// The square of a fix's miss in its standard deviations, beyond which it is an outlier.
const GATE: f64 = CERTAIN_SIGMAS * CERTAIN_SIGMAS + 3.0;
/// Misses up to this many times that show noise or drift which the model lacks. The excess follows each by this
/// share, up to a limit.
const NEAR_MISS: f64 = 4.0;
const EXCESS_RATE: f64 = 0.05;
const MAX_EXCESS: f64 = 100.0;
/// A silence of so many seconds, and of so many steps, is an outage.
pub const OUTAGE: f64 = 2.5;
/// A receiver that regains the sky hears echoes first. So for a few seconds its fixes may be some metres off, whatever
/// it claims.
const REGAINING_S: f64 = 5.0;
const REGAINING_SIGMA_M: f64 = 5.0;

#[derive(Clone, Debug)]
pub struct Gate {
    /// How many times more variance the innovations show than the model does.
    pub excess: f64,
    /// The last fix, and the step to it.
    heard_at: Option<Time>,
    step_s: f64,
    /// Until then, the receiver is regaining the sky.
    regained_at: Time,
    /// The first and the last of the fixes that have been believed in full with no outage between.
    pub borne_out: Option<Range<Time>>,
    pub dispute: Option<Dispute>,
}

/// A run of rejected fixes.
#[derive(Clone, Copy, Debug)]
pub struct Dispute {
    since: Time,
    pub seconds: f64,
    /// Of the last.
    pub miss_m: f64,
    pub claimed_m: f64,
}

/// A fix, as the filter would take it.
pub struct Candidate<'a> {
    pub fix: &'a GnssFix,
    pub observation: Observation<3>,
    pub noise: FixNoise,
}

impl Default for Gate {
    fn default() -> Self {
        Self { excess: 1.0, heard_at: None, step_s: 0.0, regained_at: Time::default(), borne_out: None, dispute: None }
    }
}

impl Gate {
    /// For a new tie. What has been learnt of the receiver stays.
    pub fn reopen(&mut self) {
        *self = Self { regained_at: Time::default(), borne_out: None, dispute: None, ..*self };
    }

    pub fn hear(&mut self, time: Time) {
        let step_s = self.heard_at.replace(time).map_or(0.0, |heard| time.since(heard));
        let usual_s = std::mem::replace(&mut self.step_s, step_s);
        if step_s > OUTAGE * usual_s.max(1.0) {
            self.regained_at = time.plus(step_s.min(REGAINING_S));
            self.borne_out = None;
        }
    }

    /// Observes the fix unless it is an outlier.
    pub fn pass(&mut self, joint: &mut Joint, tie: &Tie, epoch: &AidedEpoch, candidate: &Candidate) -> FixVerdict {
        let Candidate { fix, observation, noise: FixNoise { usual, widest } } = candidate;
        if self.borne_out.is_none() {
            excuse_height(joint, tie, observation, widest);
        }
        // A miss that lasts is no noise. It has lost the benefit of the doubt, and must not teach the gate to widen.
        let is_lasting = self.dispute.is_some_and(|dispute| dispute.seconds > MEMORY_S);
        let surprise = joint.surprise(observation, if is_lasting { usual } else { widest });
        if surprise < NEAR_MISS * GATE && !is_lasting {
            let rows = if fix.height.is_some() { 3.0 } else { 2.0 };
            let seen = joint.surprise(observation, usual).min(GATE) / rows;
            self.excess = (self.excess * (1.0 + (seen - 1.0) * EXCESS_RATE)).clamp(1.0, MAX_EXCESS);
        }
        if surprise >= GATE {
            let since = self.dispute.map_or(fix.time, |dispute| dispute.since);
            let miss_m = joint.innovation(observation).norm();
            self.dispute = Some(Dispute { since, seconds: fix.time.since(since), miss_m, claimed_m: fix.sigma_m });
            return FixVerdict::Rejected;
        }
        self.dispute = None;
        if fix.time < self.regained_at {
            // All of these together count as one, unless the velocity cannot wait for better.
            let needs_velocity = epoch.is_adrift() || !epoch.can_calibrate();
            let count = if needs_velocity { 1.0 } else { REGAINING_S / self.step_s.clamp(0.01, 1.0) };
            joint.observe(observation, &(usual + Mat3::identity() * REGAINING_SIGMA_M.powi(2) * count));
        } else {
            joint.observe(observation, usual);
            self.borne_out = Some(self.borne_out.as_ref().map_or(fix.time, |span| span.start)..fix.time);
        }
        FixVerdict::Used
    }
}

/// A map bends most where there was no sky, as in a tunnel, and the height's error grows with the square of the way. So
/// after an outage, a fix that is right on the level is not rejected for its height.
fn excuse_height(joint: &mut Joint, tie: &Tie, observation: &Observation<3>, noise: &Mat3) {
    let on_level = joint.surprise(&observation.rows::<2>(0), &noise.fixed_view::<2, 2>(0, 0).into());
    if on_level < GATE && joint.surprise(observation, noise) >= GATE {
        let miss_m = joint.innovation(observation).z;
        tie.doubt_height(joint, miss_m);
    }
}
