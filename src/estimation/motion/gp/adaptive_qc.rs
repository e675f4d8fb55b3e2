//! Follows how roughly the body moves, so that one config serves a train and a running person.
//!
//! It looks at one pose of each sweep. A wobble that repeats with every sweep is more likely the lidar's own
//! distortion than motion, and a prior that loosened for it would let it grow.

use std::collections::VecDeque;

use super::prior::Prior;
use crate::estimation::math::{Pose, Time, TimedPose, Twist, se3};

/// The mean forgets in five sweeps.
const RATE: f64 = 0.2;
/// Densities that leave room for a pothole on a smooth road, in SI units, and one past a running person's.
const ACCELERATION_FLOOR: f64 = 0.1;
const JERK_FLOOR: f64 = 10.0;
const CEILING: f64 = 1e4;
/// As a multiple of the floor.
const VIOLENT: f64 = 30.0;

#[derive(Clone)]
pub struct AdaptiveQc {
    prior: Prior,
    /// One more pose than the prior has states.
    recent: VecDeque<TimedPose>,
    mean: Twist,
}

/// A derivative of the local twist, by finite differences.
struct Difference {
    at_s: f64,
    value: Twist,
}

impl AdaptiveQc {
    pub fn new(prior: Prior) -> Self {
        Self { prior, recent: VecDeque::new(), mean: Twist::zeros() }
    }

    /// Returns the density that this pose alone suggests, once enough have come.
    pub fn observe(&mut self, time: Time, pose: &Pose) -> Option<Twist> {
        self.recent.push_back(TimedPose { time, pose: *pose });
        self.recent.drain(..self.recent.len().saturating_sub(self.prior.order() + 1));
        let TimedPose { time: start, pose: origin } =
            *self.recent.front().filter(|_| self.recent.len() > self.prior.order())?;
        // Differences of the local twist, as the prior has it. Those of the velocity would miss what turning adds.
        let local =
            |one: &TimedPose| Difference { at_s: one.time.since(start), value: se3::between(&origin, &one.pose) };
        let next = |[a, b]: &[Difference; 2]| Difference {
            at_s: a.at_s.midpoint(b.at_s),
            value: (b.value - a.value) / (b.at_s - a.at_s).max(1e-3),
        };
        let mut differences: Vec<Difference> = self.recent.iter().map(local).collect();
        while differences.len() > 1 {
            differences = differences.array_windows().map(next).collect();
        }
        let highest = &differences[0].value;
        let dt = time.since(start).max(1e-3) / self.prior.order() as f64;
        // Under the prior, that difference has the variance `gain · Qc / dt`.
        let gain = if self.prior == Prior::Wnoa { 2.0 / 3.0 } else { 0.55 };
        let density = highest.component_mul(highest) * (dt / gain);
        self.mean += (density - self.mean) * RATE;
        Some(density)
    }

    /// The diagonal of Qc that best explains evenly spaced poses. `None` if they are too few.
    pub fn fit(prior: Prior, poses: impl Iterator<Item = (Time, Pose)>) -> Option<Twist> {
        let mut adaptive_qc = Self::new(prior);
        let densities: Vec<Twist> = poses.filter_map(|(time, pose)| adaptive_qc.observe(time, &pose)).collect();
        (!densities.is_empty())
            .then(|| (densities.iter().sum::<Twist>() / densities.len() as f64).sup(&Twist::repeat(1e-6)))
    }

    /// The diagonal of Qc to go on with.
    pub fn density(&self) -> Twist {
        self.mean.map(|density| (self.floor() + density).min(CEILING))
    }

    /// Whether the body is swung about, and not driven or flown.
    pub fn is_violent(&self) -> bool {
        self.mean.max() > VIOLENT * self.floor()
    }

    fn floor(&self) -> f64 {
        if self.prior == Prior::Wnoa { ACCELERATION_FLOOR } else { JERK_FLOOR }
    }
}
