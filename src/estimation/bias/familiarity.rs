//! How much like its training data a scene is. A model's correction fades with that.

use serde::{Deserialize, Serialize};

use super::inputs::{INPUTS, Inputs};
use crate::estimation::math::quantile;

const EXAMPLES: usize = 64;
/// No input counts as known better than this.
const LEAST_SPREAD: f64 = 2e-3;

#[derive(Deserialize, Serialize)]
pub struct Familiarity {
    scales: Inputs,
    examples: Vec<Inputs>,
    /// The distance from the nearest example within which nearly all training data lies.
    usual: f64,
}

/// The indices of up to `count` points that lie as far apart as they can.
pub fn spread_out(points: usize, count: usize, square: impl Fn(usize, usize) -> f64) -> Vec<usize> {
    let mut chosen = vec![0];
    let mut nearest = vec![f64::MAX; points];
    while chosen.len() < count {
        nearest
            .iter_mut()
            .enumerate()
            .for_each(|(index, known)| *known = known.min(square(index, chosen[chosen.len() - 1])));
        let Some(farthest) =
            (0..points).max_by(|a, b| nearest[*a].total_cmp(&nearest[*b])).filter(|index| nearest[*index] > 1e-4)
        else {
            break;
        };
        chosen.push(farthest);
    }
    chosen
}

impl Familiarity {
    /// There must be at least one input.
    pub fn of(inputs: &[Inputs]) -> Self {
        let mean = |value: &dyn Fn(&Inputs) -> f64| inputs.iter().map(value).sum::<f64>() / inputs.len() as f64;
        let spread = |at: usize| (mean(&|input| input[at].powi(2)) - mean(&|input| input[at]).powi(2)).max(0.0).sqrt();
        let mut this = Self {
            scales: std::array::from_fn(|at| spread(at).max(LEAST_SPREAD).recip()),
            examples: Vec::new(),
            usual: 1.0,
        };
        this.examples = spread_out(inputs.len(), EXAMPLES, |a, b| this.square(&inputs[a], &inputs[b]))
            .into_iter()
            .map(|index| inputs[index])
            .collect();
        this.usual = quantile(&mut inputs.iter().map(|input| this.distance(input)).collect::<Vec<_>>(), 0.98)
            .unwrap_or(0.0)
            .max((INPUTS as f64).sqrt());
        this
    }

    fn square(&self, one: &Inputs, other: &Inputs) -> f64 {
        (0..INPUTS).map(|at| ((one[at] - other[at]) * self.scales[at]).powi(2)).sum()
    }

    fn distance(&self, input: &Inputs) -> f64 {
        self.examples.iter().map(|example| self.square(example, input)).fold(f64::MAX, f64::min).sqrt()
    }

    /// One up to half as far again as the training data lies, and next to nothing at three times.
    pub fn at(&self, input: &Inputs) -> f64 {
        (-2.0 * (self.distance(input) / self.usual - 1.5).max(0.0).powi(2)).exp()
    }

    pub fn is_sound(&self) -> bool {
        self.usual > 0.0 && !self.examples.is_empty()
    }
}
