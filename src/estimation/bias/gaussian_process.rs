//! Gaussian process regression with a squared-exponential kernel and a length scale for each input (Tang 2018, 4.2.3).
//!
//! The hyperparameters maximise the exact marginal likelihood of random blocks of the data. The mean then comes from
//! all of it through inducing points (subset of regressors), so time is linear in the data and memory constant.

use nalgebra::{DMatrix, DVector};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use super::familiarity::spread_out;

pub const INDUCING: usize = 96;
const BLOCK: usize = 200;
const STEPS: usize = 120;
/// Adam's rate, in the logarithms of the hyperparameters.
const RATE: f64 = 0.08;
/// With few data, a length scale is expected near this many standard deviations of its input times the root of their
/// number, to a factor of e.
const USUAL_LENGTH: f64 = 2.0;
/// A model must explain a block better than noise alone does by this much log likelihood, or it predicts nothing.
const MIN_GAIN: f64 = 2.0;
/// A component of the signal that the data explain less of than this is not stored.
const LEAST_EXPLAINED: f64 = 1e-4;

#[derive(Clone, Copy)]
pub struct Datum<'a> {
    pub inputs: &'a [f64],
    pub output: f64,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Kernel {
    pub lengths: Vec<f64>,
    pub signal: f64,
    pub noise: f64,
}

#[derive(Deserialize, Serialize)]
pub struct Regression {
    kernel: Kernel,
    inducing: Vec<Vec<f64>>,
    weights: Vec<f64>,
    /// Rows whose products with the kernel at the inducing points, squared, are the variance that the data explain.
    /// A model that lacks them is taken to be sure.
    #[serde(default)]
    explained: Option<Vec<Vec<f64>>>,
}

/// Eq. 4.8 and 4.9.
pub struct Predicted {
    pub mean: f64,
    pub variance: f64,
}

impl Predicted {
    /// The mean where it stands clear of its own doubt, and less of it the less it does.
    pub fn shrunk(&self) -> f64 {
        if self.variance > 0.0 { self.mean.powi(3) / (self.mean.powi(2) + self.variance) } else { self.mean }
    }
}

impl Kernel {
    fn square(&self, one: &[f64], other: &[f64]) -> f64 {
        one.iter().zip(other).zip(&self.lengths).map(|((a, b), length)| ((a - b) / length).powi(2)).sum()
    }

    pub fn between(&self, one: &[f64], other: &[f64]) -> f64 {
        self.signal.powi(2) * (-0.5 * self.square(one, other)).exp()
    }

    fn from_logs(logs: &DVector<f64>) -> Self {
        let values: Vec<f64> = logs.iter().map(|log| log.exp()).collect();
        Self { lengths: values[2..].into(), signal: values[0], noise: values[1] }
    }

    /// Eq. 4.11, and its gradient by the logarithms of the signal, the noise and the lengths.
    pub fn log_likelihood(&self, data: &[Datum]) -> Option<(f64, DVector<f64>)> {
        let count = data.len();
        let outputs = DVector::from_iterator(data.len(), data.iter().map(|one| one.output));
        let signal = DMatrix::from_fn(count, count, |row, column| self.between(data[row].inputs, data[column].inputs));
        let factor = (&signal + DMatrix::identity(count, count) * self.noise.powi(2)).cholesky()?;
        let alpha = factor.solve(&outputs);
        let value = -0.5 * (outputs.dot(&alpha) + factor.ln_determinant() + count as f64 * std::f64::consts::TAU.ln());
        let pull = &alpha * alpha.transpose() - factor.inverse();
        let mut gradient = DVector::zeros(2 + self.lengths.len());
        gradient[0] = pull.dot(&signal);
        gradient[1] = pull.trace() * self.noise.powi(2);
        for (row, column) in (0..count).flat_map(|row| (0..row).map(move |column| (row, column))) {
            let weight = pull[(row, column)] * signal[(row, column)];
            for (at, length) in self.lengths.iter().enumerate() {
                gradient[2 + at] += weight * ((data[row].inputs[at] - data[column].inputs[at]) / length).powi(2);
            }
        }
        Some((value, gradient))
    }

    /// There must be at least one datum. The signal is zero if the data look like noise.
    pub fn fit(data: &[Datum]) -> Self {
        let inputs = data[0].inputs.len();
        let mean = |value: &dyn Fn(&Datum) -> f64| data.iter().map(value).sum::<f64>() / data.len() as f64;
        let size = mean(&|one| one.output.powi(2)).sqrt().max(1e-12);
        let spread =
            |at: usize| (mean(&|one| one.inputs[at].powi(2)) - mean(&|one| one.inputs[at]).powi(2)).max(1e-8).sqrt();
        let lengths = (0..inputs).map(|at| USUAL_LENGTH * spread(at) * (inputs as f64).sqrt());
        let usual =
            DVector::from_iterator(2 + inputs, [0.5 * size, 0.8 * size].into_iter().chain(lengths).map(f64::ln));
        let mut logs = usual.clone();
        let mut moments = [DVector::zeros(2 + inputs), DVector::zeros(2 + inputs)];
        let mut data = data.to_vec();
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
        let block = data.len().min(BLOCK);
        let blocks = data.len().div_ceil(BLOCK) as f64;
        for step in 1..=STEPS {
            let Some((_, mut gradient)) =
                Self::from_logs(&logs).log_likelihood(data.partial_shuffle(&mut rng, block).0)
            else {
                break;
            };
            (2..gradient.len()).for_each(|at| gradient[at] -= (logs[at] - usual[at]) / blocks);
            moments =
                [&moments[0] * 0.8 + &gradient * 0.2, &moments[1] * 0.95 + gradient.map(|part| part * part * 0.05)];
            let rate = RATE * (1.0 - step as f64 / STEPS as f64).sqrt() * (1.0 - 0.95f64.powi(step as i32)).sqrt()
                / (1.0 - 0.8f64.powi(step as i32));
            logs += moments[0].zip_map(&moments[1], |mean: f64, square: f64| rate * mean / (square.sqrt() + 1e-9));
            logs[1] = logs[1].max((1e-3 * size).ln());
        }
        let fitted = Self::from_logs(&logs);
        let plain = Self { signal: 0.0, noise: size, ..Self::from_logs(&logs) };
        let score = |kernel: &Self| {
            data.chunks(BLOCK).take(10).filter_map(|block| Some(kernel.log_likelihood(block)?.0)).sum::<f64>()
        };
        if score(&fitted) > score(&plain) + MIN_GAIN { fitted } else { plain }
    }
}

impl Regression {
    /// With as many inducing points as data, this is the exact GP of eq. 4.8.
    pub fn new(kernel: Kernel, data: &[Datum], inducing: usize) -> Self {
        let chosen = spread_out(data.len(), inducing, |a, b| kernel.square(data[a].inputs, data[b].inputs));
        let inducing: Vec<Vec<f64>> = chosen.into_iter().map(|index| data[index].inputs.to_vec()).collect();
        let count = inducing.len();
        let row = |input: &[f64]| {
            DVector::from_iterator(inducing.len(), inducing.iter().map(|point| kernel.between(point, input)))
        };
        let among = DMatrix::from_columns(&inducing.iter().map(|point| row(point)).collect::<Vec<_>>())
            + DMatrix::identity(count, count) * 1e-9 * kernel.signal.powi(2);
        // In the basis that whitens the inducing points, the system is well conditioned.
        let solved = among.cholesky().map(|factor| factor.l()).and_then(|root| {
            let mut information = DMatrix::identity(count, count) * kernel.noise.powi(2);
            let mut pull = DVector::zeros(count);
            for Datum { inputs, output } in data {
                let features = root.solve_lower_triangular(&row(inputs))?;
                information.ger(1.0, &features, &features, 1.0);
                pull.axpy(*output, &features, 1.0);
            }
            let weights = root.tr_solve_lower_triangular(&information.clone().cholesky()?.solve(&pull))?;
            let eigen = information.try_symmetric_eigen(f64::EPSILON, 100 * count)?;
            let mut explained = Vec::new();
            for (value, vector) in eigen.eigenvalues.iter().zip(eigen.eigenvectors.column_iter()) {
                let share = 1.0 - kernel.noise.powi(2) / value;
                if share > LEAST_EXPLAINED {
                    explained.push((root.tr_solve_lower_triangular(&vector)? * share.sqrt()).as_slice().into());
                }
            }
            Some((weights.as_slice().into(), explained))
        });
        let (weights, explained) = solved.unwrap_or_default();
        Self { kernel, inducing, weights, explained: Some(explained) }
    }

    pub fn predict(&self, input: &[f64]) -> Predicted {
        let likeness: Vec<f64> = self.inducing.iter().map(|point| self.kernel.between(point, input)).collect();
        let weigh = |row: &Vec<f64>| row.iter().zip(&likeness).map(|(weight, like)| weight * like).sum::<f64>();
        let left =
            |rows: &Vec<Vec<f64>>| self.kernel.signal.powi(2) - rows.iter().map(|row| weigh(row).powi(2)).sum::<f64>();
        Predicted { mean: weigh(&self.weights), variance: self.explained.as_ref().map_or(0.0, left).max(0.0) }
    }

    pub fn takes(&self, inputs: usize) -> bool {
        self.kernel.lengths.len() == inputs
            && self.kernel.lengths.iter().all(|length| *length > 0.0)
            && self.inducing.iter().all(|point| point.len() == inputs)
            && self.explained.iter().flatten().all(|row| row.len() == self.inducing.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn small_set() -> Vec<([f64; 2], f64)> {
        (0..150)
            .map(f64::from)
            .map(|at| [(at * 0.37).sin(), (at * 0.11).cos()])
            .map(|[a, b]| ([a, b], (2.0 * a).sin() + 0.3 * b + 0.1 * (1e3 * a).sin()))
            .collect()
    }

    #[test]
    fn the_variance_is_the_exact_gps_and_shrinks_the_mean_away_from_the_data() {
        let set = small_set();
        let data: Vec<Datum> = set.iter().map(|(input, output)| Datum { inputs: input, output: *output }).collect();
        let kernel = Kernel { lengths: vec![0.7, 2.0], signal: 0.9, noise: 0.1 };
        let among = DMatrix::from_fn(150, 150, |a, b| kernel.between(data[a].inputs, data[b].inputs));
        let noisy = (among + DMatrix::identity(150, 150) * 0.01).cholesky().unwrap();
        let regression = Regression::new(kernel.clone(), &data, INDUCING);
        let kept = [[0.6, 0.3], [2.5, 0.3]].map(|input| {
            let likeness = DVector::from_iterator(150, data.iter().map(|one| kernel.between(one.inputs, &input)));
            let exact = 0.81 - likeness.dot(&noisy.solve(&likeness));
            let predicted = regression.predict(&input);
            assert!((predicted.variance / exact - 1.0).abs() < 0.05, "{} {exact}", predicted.variance);
            predicted.shrunk() / predicted.mean
        });
        assert!(kept[0] > 0.99 && kept[1] < 0.3, "{kept:?}");
    }

    /// The figures are those of scikit-learn's GaussianProcessRegressor on the same set.
    #[test]
    fn the_gp_agrees_with_scikit_learn_and_inducing_points_with_the_exact_gp() {
        let set = small_set();
        let data: Vec<Datum> = set.iter().map(|(input, output)| Datum { inputs: input, output: *output }).collect();
        let kernel = Kernel { lengths: vec![0.7, 2.0], signal: 0.9, noise: 0.1 };
        let (likelihood, gradient) = kernel.log_likelihood(&data).unwrap();
        assert!((likelihood - 141.58232).abs() < 1e-4, "{likelihood}");
        assert!(
            gradient
                .iter()
                .zip([-7.3539, -74.9450, 11.0939, 9.6486])
                .all(|(ours, theirs)| (ours - theirs).abs() < 1e-3),
            "{gradient}"
        );
        for (inducing, tolerance) in [(150, 1e-4), (25, 5e-3)] {
            let regression = Regression::new(kernel.clone(), &data, inducing);
            for (input, theirs) in [[0.2, -0.4], [-0.8, 0.9]].iter().zip([0.25511, -0.73360]) {
                let Predicted { mean, .. } = regression.predict(input);
                assert!((mean - theirs).abs() < tolerance, "{inducing}: {mean}");
            }
        }
        // Its optimiser reaches 168.0.
        assert!(Kernel::fit(&data).log_likelihood(&data).unwrap().0 > 168.0 - 3.0);
    }
}
