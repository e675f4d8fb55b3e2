//! Trains the network, with the loss and the early stopping of Tang 2018, 4.3.
//!
//! Range images are mostly alike, and what they share would drown what tells them apart. So in training the head takes
//! standardised features. The stored head and mean have that step folded in.

use std::collections::BTreeMap;

use candle_core::{DType, Device, Result, Tensor, Var};
use candle_nn::{AdamW, Optimizer, ParamsAdamW};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::example::Example;
use crate::estimation::bias::cnn::{Network, head};
use crate::estimation::bias::range_image::RangeImage;
use crate::estimation::math::{Mat6, Twist, se3};

const BATCH: usize = 16;
const RATE: f64 = 1e-3;
const WEIGHT_DECAY: f64 = 0.05;
/// This share of the examples, the last, is held out. Training stops after this many epochs with no gain on them.
const VALIDATION_SHARE: f64 = 0.17;
const PATIENCE: usize = 3;
/// A feature that varies less than the root of this is not blown up further.
const LEAST_VARIANCE: f64 = 1e-5;

struct Learner {
    /// It has no weights, and its mean is that of the errors.
    shape: Network,
    variables: BTreeMap<String, Var>,
    /// The inverse of eq. 4.18.
    information: Mat6,
}

pub fn train(examples: &[Example], blocks: &[usize], growth: usize, epochs: usize) -> Result<Network> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    let learner = Learner::new(examples, blocks, growth, &mut rng)?;
    let settings = ParamsAdamW { lr: RATE, weight_decay: WEIGHT_DECAY, ..Default::default() };
    let mut optimizer = AdamW::new(learner.variables.values().cloned().collect(), settings)?;
    let mut training: Vec<&Example> = examples.iter().collect();
    let validation = training.split_off((examples.len() as f64 * (1.0 - VALIDATION_SHARE)) as usize);
    let mut best = learner.shape.clone();
    let mut best_loss = f64::MAX;
    let mut best_epoch = 0;
    for epoch in 0..=epochs {
        training.shuffle(&mut rng);
        // Epoch 0 scores the mean alone, which is what remains if the images do not help.
        for batch in training.chunks_exact(BATCH).filter(|_| epoch > 0) {
            optimizer.backward_step(&learner.pull(batch)?)?;
        }
        let (network, loss) = learner.finished(&training, &validation)?;
        tracing::info!("epoch {epoch}: validation loss {loss:.3}");
        if loss < best_loss {
            best = network;
            best_loss = loss;
            best_epoch = epoch;
        } else if epoch >= best_epoch + PATIENCE {
            break;
        }
    }
    if best_epoch == 0 {
        tracing::warn!("the images predict no more than the mean error does, so the model holds only that mean");
    }
    Ok(best)
}

impl Learner {
    fn new(examples: &[Example], blocks: &[usize], growth: usize, rng: &mut Xoshiro256PlusPlus) -> Result<Self> {
        let count = examples.len() as f64;
        let mean = examples.iter().map(|one| one.error).sum::<Twist>() / count;
        let mean_m = examples.iter().map(|one| one.distance_m).sum::<f64>() / count;
        let scatter: Mat6 = examples.iter().map(|one| (one.error - mean) * (one.error - mean).transpose()).sum();
        let covariance = scatter / (count - 1.0) + Mat6::identity() * 1e-14;
        let shape = Network {
            blocks: blocks.into(),
            growth,
            scale: (covariance.diagonal().map(f64::sqrt) / mean_m).into(),
            mean: (mean / mean_m).into(),
            weights: BTreeMap::new(),
        };
        let mut variables = BTreeMap::<String, Var>::new();
        let mut create = |name: &str, (rows, columns): (usize, usize)| {
            let size = if name == "head" { 0.0 } else { (6.0 / rows as f32).sqrt() };
            let values: Vec<f32> = (0..rows * columns).map(|_| size * rng.random_range(-1.0..1.0)).collect();
            Ok(variables
                .entry(name.into())
                .or_insert(Var::from_vec(values, (rows, columns), &Device::Cpu)?)
                .as_tensor()
                .clone())
        };
        head(&shape.features(&[stack_of(&examples[0])], &mut create)?, &mut create)?;
        Ok(Self { shape, variables, information: covariance.try_inverse().unwrap_or_else(Mat6::identity) })
    }

    /// A tensor that has the gradient of the batch's mean loss. The group's part is worked out in closed form.
    fn pull(&self, batch: &[&Example]) -> Result<Tensor> {
        let mut weights = |name: &str, _| Ok(self.variables[name].as_tensor().clone());
        let features = self.shape.features(&stacks_of(batch), &mut weights)?;
        let (mean, spread) = moments(&features, batch)?;
        let raw = head(&features.broadcast_sub(&mean)?.broadcast_div(&spread)?, &mut weights)?;
        let mut gradients = Vec::new();
        for (example, per_metre) in batch.iter().zip(self.shape.outputs(&raw)?) {
            let gradient = se3_loss(&(per_metre * example.distance_m), &example.error, &self.information).gradient;
            let share = example.distance_m / batch.len() as f64;
            gradients.extend(gradient.iter().zip(self.shape.scale).map(|(part, scale)| part * scale * share));
        }
        (&raw * Tensor::from_vec(gradients, raw.shape(), &Device::Cpu)?.to_dtype(DType::F32)?)?.sum_all()
    }

    /// The network as it would be stored now, and its mean loss on `validation`.
    fn finished(&self, training: &[&Example], validation: &[&Example]) -> Result<(Network, f64)> {
        let features = |examples: &[&Example]| {
            let mut weights = |name: &str, _| Ok(self.variables[name].as_detached_tensor());
            let rows = examples.chunks(BATCH).map(|batch| self.shape.features(&stacks_of(batch), &mut weights));
            Tensor::cat(&rows.collect::<Result<Vec<_>>>()?, 0)
        };
        let (mean, spread) = moments(&features(training)?, training)?;
        let folded = self.variables["head"].as_detached_tensor().broadcast_div(&spread.t()?)?;
        let mut network = self.shape.clone();
        network.mean = self.shape.outputs(&head(&mean.neg()?, &mut |_, _| Ok(folded.clone()))?)?[0].into();
        for (name, variable) in &self.variables {
            let matrix = if name == "head" { &folded } else { variable.as_tensor() };
            network.weights.insert(name.clone(), matrix.flatten_all()?.to_vec1()?);
        }
        let outputs = network.outputs(&head(&features(validation)?, &mut |_, _| Ok(folded.clone()))?)?;
        let loss = |(one, per_metre): (&&Example, Twist)| {
            se3_loss(&(per_metre * one.distance_m), &one.error, &self.information).value
        };
        let total: f64 = validation.iter().zip(outputs).map(loss).sum();
        Ok((network, total / validation.len() as f64))
    }
}

/// The mean and the standard deviation of each feature. Each metre counts alike, so that along the training drives
/// the images add nothing to the mean error.
fn moments(features: &Tensor, examples: &[&Example]) -> Result<(Tensor, Tensor)> {
    let total_m: f64 = examples.iter().map(|one| one.distance_m).sum();
    let shares: Vec<f32> = examples.iter().map(|one| (one.distance_m / total_m) as f32).collect();
    let shares = Tensor::from_vec(shares, (1, examples.len()), &Device::Cpu)?;
    let mean = shares.matmul(features)?;
    let variance = shares.matmul(&features.broadcast_sub(&mean)?.sqr()?)?;
    Ok((mean, (variance + LEAST_VARIANCE)?.sqrt()?))
}

fn stack_of<'a>(example: &Example<'a>) -> Vec<&'a RangeImage> {
    example.sweeps.iter().filter_map(|sample| sample.image.as_deref()).collect()
}

fn stacks_of<'a>(batch: &[&Example<'a>]) -> Vec<Vec<&'a RangeImage>> {
    batch.iter().map(|example| stack_of(example)).collect()
}

pub struct Loss {
    pub value: f64,
    /// By the prediction.
    pub gradient: Twist,
}

/// Eq. 4.16 and 4.17.
pub fn se3_loss(predicted: &Twist, error: &Twist, information: &Mat6) -> Loss {
    let miss = se3::between(&se3::exp(error), &se3::exp(predicted));
    let jacobian = se3::inverse_right_jacobian(&miss) * se3::right_jacobian(predicted);
    Loss { value: 0.5 * miss.dot(&(information * miss)), gradient: jacobian.transpose() * information * miss }
}
