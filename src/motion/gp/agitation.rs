//! Follows how roughly the body moves, so that one config serves a train and a running person.
//!
//! It looks at one pose of each sweep. A wobble that repeats with every sweep is more likely the lidar's own
//! distortion than motion, and a prior that loosened for it would let it grow.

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
    last: Option<(Time, Pose)>,
    /// The velocity between the last two poses, then its change, and so on, as far as they are known.
    differences: Vec<Twist>,
    mean: Twist,
}

impl Agitation {
    pub fn new(prior: Prior) -> Self {
        Self { prior, last: None, differences: Vec::new(), mean: Twist::zeros() }
    }

    /// Returns the density that this pose alone suggests, once enough have come.
    pub fn observe(&mut self, time: Time, pose: &Pose) -> Option<Twist> {
        let (before, earlier) = self.last.replace((time, *pose))?;
        let (dt, mut newer) = (time.since(before).max(1e-3), Vec::new());
        newer.push(se3::between(&earlier, pose) / dt);
        for older in self.differences.iter().take(self.prior.order() - 1) {
            newer.push((newer[newer.len() - 1] - older) / dt);
        }
        self.differences = newer;
        let highest = self.differences.get(self.prior.order() - 1)?;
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
        self.differences.first().copied().unwrap_or_default()
    }

    /// Whether the body is swung about, and not driven or flown.
    pub fn is_violent(&self) -> bool {
        self.mean.max() > VIOLENT * self.floor()
    }

    fn floor(&self) -> f64 {
        if self.prior == Prior::Wnoa { ACCELERATION_FLOOR } else { JERK_FLOOR }
    }
}
