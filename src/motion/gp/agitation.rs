//! Follows how roughly the body moves, so that one config serves a train and a running person.
//!
//! It looks at one pose of each sweep. A wobble that repeats with every sweep is more likely the lidar's own
//! distortion than motion, and a prior that loosened for it would let it grow.

use std::collections::VecDeque;

use crate::config::Prior;
use crate::math::{Pose, Time, Twist, se3};

/// The mean forgets in five sweeps.
const RATE: f64 = 0.2;
/// Densities that leave room for a pothole on a smooth road, in SI units, and one past a running person's.
const ACCELERATION_FLOOR: f64 = 0.1;
const JERK_FLOOR: f64 = 10.0;
const CEILING: f64 = 1e4;
/// As a multiple of the floor.
const VIOLENT: f64 = 30.0;

#[derive(Clone)]
pub struct Agitation {
    prior: Prior,
    /// One more pose than the prior has states.
    recent: VecDeque<(Time, Pose)>,
    mean: Twist,
}

impl Agitation {
    pub fn new(prior: Prior) -> Self {
        Self { prior, recent: VecDeque::new(), mean: Twist::zeros() }
    }

    /// Returns the density that this pose alone suggests, once enough have come.
    pub fn observe(&mut self, time: Time, pose: &Pose) -> Option<Twist> {
        self.recent.push_back((time, *pose));
        self.recent.drain(..self.recent.len().saturating_sub(self.prior.order() + 1));
        let (start, origin) = *self.recent.front().filter(|_| self.recent.len() > self.prior.order())?;
        // Differences of the local twist, as the prior has it. Those of the velocity would miss what turning adds.
        let mut values: Vec<(f64, Twist)> =
            self.recent.iter().map(|(time, pose)| (time.since(start), se3::between(&origin, pose))).collect();
        while values.len() > 1 {
            values =
                values.array_windows().map(|[a, b]| (a.0.midpoint(b.0), (b.1 - a.1) / (b.0 - a.0).max(1e-3))).collect();
        }
        let highest = &values[0].1;
        let dt = time.since(start).max(1e-3) / self.prior.order() as f64;
        // Under the prior, that difference has the variance `gain · Qc / dt`.
        let gain = if self.prior == Prior::Wnoa { 2.0 / 3.0 } else { 0.55 };
        let density = highest.component_mul(highest) * (dt / gain);
        self.mean += (density - self.mean) * RATE;
        Some(density)
    }

    /// The diagonal of Qc that best explains evenly spaced poses. `None` if they are too few.
    pub fn fit(prior: Prior, poses: impl Iterator<Item = (Time, Pose)>) -> Option<Twist> {
        let mut agitation = Self::new(prior);
        let densities: Vec<Twist> = poses.filter_map(|(time, pose)| agitation.observe(time, &pose)).collect();
        (!densities.is_empty())
            .then(|| (densities.iter().sum::<Twist>() / densities.len() as f64).sup(&Twist::repeat(1e-6)))
    }

    /// The diagonal of Qc to go on with.
    pub fn density(&self) -> Twist {
        self.mean.map(|density| (self.floor() + density).min(CEILING))
    }

    /// Between the last two poses.
    pub fn velocity(&self) -> Twist {
        let mut newest = self.recent.iter().rev();
        newest.next().zip(newest.next()).map_or(Twist::zeros(), |(last, before)| {
            se3::between(&before.1, &last.1) / last.0.since(before.0).max(1e-3)
        })
    }

    /// Whether the body is swung about, and not driven or flown.
    pub fn is_violent(&self) -> bool {
        self.mean.max() > VIOLENT * self.floor()
    }

    fn floor(&self) -> f64 {
        if self.prior == Prior::Wnoa { ACCELERATION_FLOOR } else { JERK_FLOOR }
    }
}
