//! How long the body's rates last and how fast they change, as it has moved lately.
//!
//! Each rate is a Gauss-Markov process (Singer, Estimating optimal tracking filter performance for manned maneuvering
//! targets). Its mean square σ² and the density q of its changes give its time constant, 2σ²/q. So a car keeps its
//! speed through a gap, while its rocking dies away at once.

use crate::estimation::math::{MEMORY_S, TimedPose, Twist, TwistSize, se3};

/// What any vehicle may do next, however smoothly it has gone, in m²/s³ and rad²/s³.
const LEAST_WANDER: TwistSize = TwistSize { linear: 1.0, angular: 0.02 };
/// No speed and no turn is counted on for longer, in seconds.
const LONGEST_PERSISTENCE: TwistSize = TwistSize { linear: 10.0, angular: 2.0 };
/// What is assumed until poses show it.
const FIRST_WANDER: TwistSize = TwistSize { linear: 1.0, angular: 1.0 };

#[derive(Clone, Copy, Debug, Default)]
pub struct Roughness {
    mean_square: Twist,
    density: Twist,
}

/// Measures roughness from one pose of each sweep.
#[derive(Clone, Debug, Default)]
pub struct RoughnessMeter {
    pub roughness: Roughness,
    last: Option<TimedPose>,
    /// Between the last two poses, which are `step_s` apart.
    pub velocity: Option<Twist>,
    step_s: f64,
    /// For how long the density has been measured.
    seconds: f64,
}

impl Roughness {
    /// Of a body that has gone on at this velocity.
    pub fn steady(velocity: &Twist) -> Self {
        Self { mean_square: velocity.component_mul(velocity), density: FIRST_WANDER.diagonal().diagonal() }
    }

    /// The density q of each axis.
    pub fn wander(&self) -> Twist {
        self.density + LEAST_WANDER.diagonal().diagonal()
    }

    /// The time constant of each axis.
    pub fn persistence_s(&self) -> Twist {
        (self.mean_square * 2.0).component_div(&self.wander()).inf(&LONGEST_PERSISTENCE.diagonal().diagonal())
    }
}

impl RoughnessMeter {
    pub fn new(velocity: &Twist) -> Self {
        Self { roughness: Roughness::steady(velocity), ..Self::default() }
    }

    pub fn observe(&mut self, now: TimedPose) {
        let Some(last) = self.last.replace(now).filter(|last| now.time > last.time) else { return };
        let dt = now.time.since(last.time);
        let velocity = se3::between(&last.pose, &now.pose) / dt;
        self.step_s = dt;
        let Some(change) = self.velocity.replace(velocity).map(|before| velocity - before) else { return };
        self.seconds = (self.seconds + dt).min(MEMORY_S);
        let share = (dt / self.seconds).min(1.0);
        let Roughness { mean_square, density } = &mut self.roughness;
        *mean_square += (velocity.component_mul(&velocity) - *mean_square) * share;
        *density += (change.component_mul(&change) / dt - *density) * share;
    }

    /// The variance of `velocity` as a measure of the velocity now.
    pub fn velocity_variance(&self) -> Twist {
        self.roughness.wander() * (self.step_s / 3.0)
    }
}
