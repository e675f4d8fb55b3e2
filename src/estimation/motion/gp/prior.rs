//! The linear process behind both priors, for one axis. Its state is a value and its derivatives.
//!
//! Matrices are 3 × 3 for both, with zeros where the acceleration prior has no third state.

use serde::{Deserialize, Serialize};

use crate::estimation::math::Mat3;

const FACTORIAL: [f64; 3] = [1.0, 1.0, 2.0];

/// What the continuous-time trajectory takes to be white noise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Prior {
    /// Acceleration.
    Wnoa,
    /// Jerk.
    Wnoj,
}

impl Prior {
    /// How many states it has.
    pub fn order(self) -> usize {
        match self {
            Self::Wnoa => 2,
            Self::Wnoj => 3,
        }
    }

    fn matrix(self, entry: impl Fn(usize, usize) -> f64) -> Mat3 {
        Mat3::from_fn(|row, column| if row.max(column) < self.order() { entry(row, column) } else { 0.0 })
    }

    /// Φ over `dt`.
    pub(super) fn transition(self, dt: f64) -> Mat3 {
        self.matrix(|row, column| column.checked_sub(row).map_or(0.0, |power| dt.powi(power as i32) / FACTORIAL[power]))
    }

    /// Q over `dt`, for a unit density.
    pub(super) fn covariance(self, dt: f64) -> Mat3 {
        self.matrix(|row, column| {
            let (i, j) = (self.order() - 1 - row, self.order() - 1 - column);
            dt.powi((i + j + 1) as i32) / (FACTORIAL[i] * FACTORIAL[j] * (i + j + 1) as f64)
        })
    }

    /// Q⁻¹ over `dt`, for a unit density.
    pub(super) fn information(self, dt: f64) -> Mat3 {
        let unit = match self {
            Self::Wnoa => Mat3::new(12.0, -6.0, 0.0, -6.0, 4.0, 0.0, 0.0, 0.0, 0.0),
            Self::Wnoj => Mat3::new(720.0, -360.0, 60.0, -360.0, 192.0, -36.0, 60.0, -36.0, 9.0),
        };
        self.matrix(|row, column| unit[(row, column)] / dt.powi((2 * self.order() - 1 - row - column) as i32))
    }

    /// Λ and Ω: the state `tau` into an interval of `dt` is `Λ earlier + Ω later`.
    pub(super) fn interpolation(self, tau: f64, dt: f64) -> (Mat3, Mat3) {
        let omega = self.covariance(tau) * self.transition(dt - tau).transpose() * self.information(dt);
        (self.transition(tau) - omega * self.transition(dt), omega)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::Vec3;

    #[test]
    fn information_inverts_covariance() {
        for prior in [Prior::Wnoa, Prior::Wnoj] {
            assert!((prior.information(0.07) * prior.covariance(0.07) - prior.transition(0.0)).amax() < 1e-9);
        }
    }

    #[test]
    fn interpolation_is_exact_on_a_cubic_and_a_quintic() {
        for (prior, power) in [(Prior::Wnoa, 3.0), (Prior::Wnoj, 5.0)] {
            let state = |t: f64| {
                Vec3::new(t.powf(power), power * t.powf(power - 1.0), power * (power - 1.0) * t.powf(power - 2.0))
            };
            let (lambda, omega) = prior.interpolation(0.2, 0.5);
            assert!((lambda * state(1.0) + omega * state(1.5) - state(1.2)).xy().amax() < 1e-9);
        }
    }
}
