//! How well a rolling wheel gives the velocity: forward, left and up.

use super::wheel_model::{Rolled, WheelModel};
use crate::estimation::math::{CERTAIN_SIGMAS, Vec3, se3};

/// In m/s. The first is the least noise of a reading. The others are the body on its springs.
pub const JITTER: Vec3 = Vec3::new(0.02, 0.04, 0.08);
/// What the model leaves of a tyre's creep and of the body's lean is this share of the speed, and this much more for
/// each m/s² of the force on it.
const CREEP: Vec3 = Vec3::new(0.0005, 0.003, 0.006);
const CREEP_BY_FORCE: Vec3 = Vec3::new(0.0005, 0.008, 0.008);
/// The share by which the measured noise follows each epoch's.
const RATE: f64 = 0.05;

/// Measures the noise of an epoch's mean reading by the steps between innovations.
#[derive(Clone, Copy, Debug, Default)]
pub struct WheelNoise {
    variance: f64,
    innovation: Option<f64>,
}

/// Of the three residuals.
pub struct Variances {
    /// Of what is new in each epoch.
    pub fresh: Vec3,
    /// Of what lasts for about a second.
    pub lasting: Vec3,
}

impl WheelNoise {
    /// A slip shows in two steps alone, and each of those counts for no more than noise could.
    pub fn note(&mut self, innovation: f64) {
        if let Some(before) = self.innovation.replace(innovation) {
            let most = CERTAIN_SIGMAS.powi(2) * self.variance.max(JITTER.x.powi(2));
            self.variance += (((innovation - before).powi(2) / 2.0).min(most) - self.variance) * RATE;
        }
    }

    pub fn variances(&self, model: &WheelModel, rolled: &Rolled) -> Variances {
        let velocity = model.velocity(&rolled.velocity);
        let speed = velocity.x.abs();
        // Braking dips the nose, and a bend pushes sideways.
        let force = Vec3::new(rolled.acceleration, speed * se3::angular(&velocity).z, rolled.acceleration).abs();
        let creep = (CREEP + CREEP_BY_FORCE.component_mul(&force)) * speed;
        let mut fresh = JITTER.component_mul(&JITTER);
        fresh.x = fresh.x.max(self.variance);
        Variances { fresh, lasting: creep.component_mul(&creep) }
    }
}
