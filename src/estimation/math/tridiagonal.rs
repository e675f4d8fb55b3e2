//! Normal equations that couple only neighbouring blocks, solved in linear time.

use nalgebra::{SMatrix, SVector};

/// The cost `½ xᵀ H x + gᵀ x`, with `H` block-tridiagonal and positive definite.
pub struct Tridiagonal<const N: usize> {
    pub diagonal: Vec<SMatrix<f64, N, N>>,
    /// Block `(k, k + 1)` of `H`.
    pub upper: Vec<SMatrix<f64, N, N>>,
    pub gradient: Vec<SVector<f64, N>>,
}

impl<const N: usize> Tridiagonal<N> {
    pub fn zeros(blocks: usize) -> Self {
        Self {
            diagonal: vec![SMatrix::zeros(); blocks],
            upper: vec![SMatrix::zeros(); blocks - 1],
            gradient: vec![SVector::zeros(); blocks],
        }
    }

    /// Folds each block into the next (Schur complements). Afterwards the last diagonal block and gradient are
    /// the marginal of the last unknown, and the others hold what back-substitution needs.
    pub fn eliminate(&mut self) -> Option<()> {
        for k in 0..self.upper.len() {
            let factor = self.diagonal[k].cholesky()?;
            let lower = self.upper[k].transpose();
            factor.solve_mut(&mut self.upper[k]);
            factor.solve_mut(&mut self.gradient[k]);
            self.diagonal[k + 1] -= lower * self.upper[k];
            let passed_on = lower * self.gradient[k];
            self.gradient[k + 1] -= passed_on;
        }
        Some(())
    }

    /// The minimum, and the information on the last unknown. `None` unless `H` is positive definite.
    pub fn solve(mut self) -> Option<(Vec<SVector<f64, N>>, SMatrix<f64, N, N>)> {
        self.eliminate()?;
        let last = self.upper.len();
        self.diagonal[last].cholesky()?.solve_mut(&mut self.gradient[last]);
        let mut solution = self.gradient;
        solution[last].neg_mut();
        for k in (0..last).rev() {
            solution[k] = -solution[k] - self.upper[k] * solution[k + 1];
        }
        Some((solution, self.diagonal[last]))
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Matrix2, Vector2};
    use rand::RngExt;

    use super::*;
    use crate::estimation::math::checks::rng;

    #[test]
    fn agrees_with_a_dense_solve() {
        let mut rng = rng(3);
        let mut system = Tridiagonal::<2>::zeros(4);
        let mut dense = SMatrix::<f64, 8, 8>::zeros();
        let mut gradient = SVector::<f64, 8>::zeros();
        for k in 0..4 {
            system.diagonal[k] = Matrix2::new(5.0, 1.0, 1.0, 4.0 + k as f64);
            system.gradient[k] = Vector2::from_fn(|_, _| rng.random_range(-1.0..1.0));
            dense.fixed_view_mut::<2, 2>(2 * k, 2 * k).copy_from(&system.diagonal[k]);
            gradient.fixed_rows_mut::<2>(2 * k).copy_from(&system.gradient[k]);
        }
        for k in 0..3 {
            system.upper[k] = Matrix2::from_fn(|_, _| rng.random_range(-1.0..1.0));
            dense.fixed_view_mut::<2, 2>(2 * k, 2 * k + 2).copy_from(&system.upper[k]);
            dense.fixed_view_mut::<2, 2>(2 * k + 2, 2 * k).copy_from(&system.upper[k].transpose());
        }
        let (solution, information) = system.solve().unwrap();
        let covariance = dense.try_inverse().unwrap();
        let expected = -covariance * gradient;
        for (k, block) in solution.iter().enumerate() {
            assert!((block - expected.fixed_rows::<2>(2 * k)).norm() < 1e-12);
        }
        assert!((information.try_inverse().unwrap() - covariance.fixed_view::<2, 2>(6, 6)).norm() < 1e-12);
    }
}
