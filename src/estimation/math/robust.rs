//! Robust costs, as the weights of iteratively reweighted least squares (Tang 2018, table 2.1; Zhang 2017, eq. 4.11).

use fearless_simd::f32x16;
use fearless_simd::prelude::*;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum RobustCost {
    L2,
    Cauchy,
    GemanMcclure,
    DynamicCovariance,
    Bisquare,
}

impl RobustCost {
    /// The weights `ρ'(u)/u` of whitened errors `u`, given their squares.
    #[inline(always)]
    pub fn weights<S: Simd>(self, simd: S, square: f32x16<S>) -> f32x16<S> {
        let one = f32x16::splat(simd, 1.0);
        let cauchy = one / (one + square);
        match self {
            Self::L2 => one,
            Self::Cauchy => cauchy,
            Self::GemanMcclure => cauchy * cauchy,
            Self::DynamicCovariance => (cauchy * cauchy * 4.0).min(one),
            Self::Bisquare => {
                let inside = (one - square).max(0.0);
                inside * inside
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::Fallback;
    use nalgebra::Vector1;

    use super::RobustCost::*;
    use super::*;
    use crate::estimation::math::checks::assert_jacobian;

    fn cost(kind: RobustCost, u: f64) -> f64 {
        let square = u * u;
        match kind {
            Cauchy => 0.5 * square.ln_1p(),
            GemanMcclure => 0.5 * square / (1.0 + square),
            DynamicCovariance if square > 1.0 => 2.0 * square / (1.0 + square) - 0.5,
            L2 | DynamicCovariance => 0.5 * square,
            Bisquare => (1.0 - (1.0 - square).max(0.0).powi(3)) / 6.0,
        }
    }

    #[test]
    fn each_weight_is_the_slope_of_its_cost() {
        let simd = Fallback::new();
        for kind in [L2, Cauchy, GemanMcclure, DynamicCovariance, Bisquare] {
            for u in [0.1, 0.7, 1.3, 6.0] {
                let weight = kind.weights(simd, f32x16::splat(simd, (u * u) as f32))[0];
                assert_jacobian(&Vector1::new(f64::from(weight) * u), |step| Vector1::new(cost(kind, u + step.x)));
            }
        }
    }
}
