//! Robust least squares on a few parameters, with numeric derivatives. For calibration, where time is no object.

use nalgebra::{DVector, SMatrix, SVector};

use super::quantile;

const ITERATIONS: usize = 10;
const STEP: f64 = 1e-5;

pub struct Solution<const N: usize> {
    pub parameters: SVector<f64, N>,
    pub sigmas: SVector<f64, N>,
}

/// `residuals` gives groups that each have their own noise, which their medians show. Each parameter is expected
/// within `prior` of zero, and stays there if the residuals say nothing of it.
pub fn solve<const N: usize>(
    prior: &SVector<f64, N>,
    residuals: impl Fn(&SVector<f64, N>) -> Vec<Vec<f64>>,
) -> Solution<N> {
    let mut solution = Solution { parameters: SVector::zeros(), sigmas: *prior };
    for _ in 0..ITERATIONS {
        let groups = residuals(&solution.parameters);
        let roots = DVector::from_vec(groups.iter().flat_map(|group| root_weights(group)).collect());
        let errors = DVector::from_vec(groups.concat());
        let column = |index: usize| {
            let mut nudged = solution.parameters;
            nudged[index] += STEP;
            let moved = DVector::from_vec(residuals(&nudged).concat());
            (moved - &errors).component_mul(&roots) / STEP
        };
        let columns: [DVector<f64>; N] = std::array::from_fn(column);
        let precision = prior.map(|sigma| sigma.powi(-2));
        let information = SMatrix::<f64, N, N>::from_fn(|row, other| columns[row].dot(&columns[other]))
            + SMatrix::from_diagonal(&precision);
        let gradient = SVector::from_fn(|row, _| columns[row].dot(&errors.component_mul(&roots)))
            + precision.component_mul(&solution.parameters);
        let Some(covariance) = information.cholesky().map(|factor| factor.inverse()) else { break };
        let step = covariance * gradient;
        solution = Solution { parameters: solution.parameters - step, sigmas: covariance.diagonal().map(f64::sqrt) };
        if step.component_div(&solution.sigmas).amax() < 0.05 {
            break;
        }
    }
    solution
}

/// The median size of the errors, as the standard deviation that it implies.
pub fn noise_of(errors: &[f64]) -> f64 {
    1.4826 * quantile(&mut errors.iter().map(|error| error.abs()).collect::<Vec<_>>(), 0.5).unwrap_or(0.0).max(1e-9)
}

/// Cauchy's.
fn root_weights(errors: &[f64]) -> Vec<f64> {
    let noise = noise_of(errors);
    errors.iter().map(|error| noise.hypot(error / 2.4).recip()).collect()
}
