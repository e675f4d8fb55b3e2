//! A DenseNet that predicts the error from a stack of range images (Tang 2018, 4.3; Huang et al., Densely Connected
//! Convolutional Networks). Blocks of 6, 12, 24 and 16 layers that grow by 32 make the thesis's DenseNet-121.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use candle_core::{DType, Device, Result, Tensor, Var};
use candle_nn::{AdamW, Optimizer, ParamsAdamW};
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

use super::STACK;
use super::range_image::{HEIGHT, RangeImage, WIDTH};
use super::training::Example;
use crate::math::{Mat6, Twist, se3};

/// The stem takes patches of this many rows and columns. It stands for DenseNet's first convolution and pooling, and
/// spans the gap between a sparse lidar's rings.
const PATCH: (usize, usize) = (4, 5);
const MAX_GROWTH: usize = 32;
const BATCH: usize = 16;
const RATE: f64 = 1e-3;
const WEIGHT_DECAY: f64 = 0.05;
/// This share of the examples, the last, is held out. Training stops after this many epochs with no gain on them.
const VALIDATION_SHARE: f64 = 0.17;
const PATIENCE: usize = 2;

#[derive(Deserialize, Serialize)]
pub struct Network {
    blocks: Vec<usize>,
    growth: usize,
    /// The output is in these units, about this mean: errors for each metre.
    scale: [f64; 6],
    mean: [f64; 6],
    weights: BTreeMap<String, Vec<f32>>,
}

/// Gives the matrix of a name and a shape.
type Weights<'a> = &'a mut dyn FnMut(&str, (usize, usize)) -> Result<Tensor>;

/// Images are batch × rows × columns × channels, so that every convolution is one product of matrices.
fn mix(input: &Tensor, name: &str, outputs: usize, weights: Weights) -> Result<Tensor> {
    let (batch, rows, columns, channels) = input.dims4()?;
    input
        .reshape(((), channels))?
        .matmul(&weights(name, (channels, outputs))?)?
        .reshape((batch, rows, columns, outputs))
}

/// Normalises each image on its own, so that training and use behave alike, then rectifies.
fn activate(input: &Tensor) -> Result<Tensor> {
    let size = input.sqr()?.flatten_from(1)?.mean(1)?.affine(1.0, 1e-5)?.sqrt()?.recip()?;
    input.broadcast_mul(&size.reshape(((), 1, 1, 1))?)?.relu()
}

/// A 3 × 3 convolution. Columns wrap round, as azimuths do.
fn convolve(input: &Tensor, name: &str, outputs: usize, weights: Weights) -> Result<Tensor> {
    let (rows, parts) = (input.dim(1)?, mix(input, name, 9 * outputs, weights)?);
    let across =
        (0..3).map(|at| parts.narrow(3, 3 * at * outputs, 3 * outputs)?.roll(at as i32 - 1, 2)).reduce(|a, b| a? + b?);
    let padded = across.unwrap_or(Ok(parts))?.pad_with_zeros(1, 1, 1)?;
    (0..3)
        .map(|at| padded.narrow(3, at * outputs, outputs)?.narrow(1, at, rows))
        .reduce(|a, b| a? + b?)
        .unwrap_or(Ok(padded))
        .and_then(|sum| sum / 3.0)
}

fn halve(input: &Tensor) -> Result<Tensor> {
    let (batch, rows, columns, channels) = input.dims4()?;
    input.reshape((batch * rows / 2, 2, columns / 2, 2, channels))?.mean(3)?.mean(1)?.reshape((
        batch,
        rows / 2,
        columns / 2,
        channels,
    ))
}

fn patches(stacks: &[Vec<&RangeImage>]) -> Result<Tensor> {
    let (rows, columns, mut values) = (HEIGHT / PATCH.0, WIDTH / PATCH.1, Vec::new());
    for (stack, row, column) in itertools::iproduct!(stacks, 0..rows, 0..columns) {
        for (image, within) in itertools::iproduct!(stack, 0..PATCH.0) {
            let pixels = &image[(row * PATCH.0 + within) * WIDTH + column * PATCH.1..][..PATCH.1];
            values.extend(pixels.iter().map(|pixel| f32::from(*pixel) / 128.0));
        }
    }
    Tensor::from_vec(values, (stacks.len(), rows, columns, STACK * PATCH.0 * PATCH.1), &Device::Cpu)
}

impl Network {
    fn forward(&self, stacks: &[Vec<&RangeImage>], weights: Weights) -> Result<Tensor> {
        let mut maps = mix(&patches(stacks)?, "stem", 2 * self.growth, weights)?;
        for (block, layers) in self.blocks.iter().enumerate() {
            if block > 0 {
                maps = halve(&mix(&activate(&maps)?, &format!("{block}.transition"), maps.dim(3)? / 2, weights)?)?;
            }
            for layer in 0..*layers {
                let narrowed =
                    mix(&activate(&maps)?, &format!("{block}.{layer}.bottleneck"), 4 * self.growth, weights)?;
                maps = Tensor::cat(
                    &[&maps, &convolve(&activate(&narrowed)?, &format!("{block}.{layer}"), self.growth, weights)?],
                    3,
                )?;
            }
        }
        // Which side a thing is on matters for roll and pitch, so columns are pooled to nine, not to one.
        let (batch, _, columns, channels) = maps.dims4()?;
        let pooled = activate(&maps)?.mean(1)?.reshape((batch, 9, columns / 9, channels))?.mean(2)?.flatten_from(1)?;
        pooled.matmul(&weights("head", (9 * channels, 6))?)? * 0.3
    }

    fn outputs(&self, raw: &Tensor) -> Result<Vec<Twist>> {
        let scaled =
            |row: &Vec<f32>| Twist::from_fn(|axis, _| self.mean[axis] + self.scale[axis] * f64::from(row[axis]));
        Ok(raw.to_vec2::<f32>()?.iter().map(scaled).collect())
    }

    /// Whether the weights fit the layers.
    pub fn is_sound(&self) -> bool {
        let blank = Arc::new(vec![0; WIDTH * HEIGHT].into());
        (1..=MAX_GROWTH).contains(&self.growth) && self.predict(&vec![blank; STACK]).is_some()
    }

    /// The error for each metre.
    pub fn predict(&self, images: &[Arc<RangeImage>]) -> Option<Twist> {
        let mut stored = |name: &str, shape: (usize, usize)| match self
            .weights
            .get(name)
            .filter(|values| Some(values.len()) == shape.0.checked_mul(shape.1))
        {
            Some(values) => Tensor::from_slice(values, shape, &Device::Cpu),
            None => candle_core::bail!("no weights for {name}"),
        };
        let raw = self.forward(&[images.iter().map(|image| &**image).collect()], &mut stored);
        raw.and_then(|raw| self.outputs(&raw)).ok()?.pop()
    }

    pub(super) fn train(examples: &[Example], blocks: &[usize], growth: usize, epochs: usize) -> Result<Self> {
        let mean_of =
            |value: &dyn Fn(&Example) -> Twist| examples.iter().map(value).sum::<Twist>() / examples.len() as f64;
        let (mean, mean_m) = (mean_of(&|one| one.error), mean_of(&|one| Twist::repeat(one.distance_m))[0]);
        // Eq. 4.18.
        let covariance = examples.iter().map(|one| (one.error - mean) * (one.error - mean).transpose()).sum::<Mat6>()
            / (examples.len() - 1) as f64
            + Mat6::identity() * 1e-14;
        let information = covariance.try_inverse().unwrap_or_else(Mat6::identity);
        let scale = covariance.diagonal().map(f64::sqrt) / mean_m;
        let mut network = Self {
            blocks: blocks.into(),
            growth,
            scale: scale.into(),
            mean: (mean / mean_m).into(),
            weights: BTreeMap::new(),
        };

        let (mut rng, mut variables) = (Xoshiro256PlusPlus::seed_from_u64(0), HashMap::<String, Var>::new());
        network.forward(&[stack_of(&examples[0])], &mut |name, shape| {
            let size = if name == "head" { 0.0 } else { (6.0 / shape.0 as f32).sqrt() };
            let values: Vec<f32> = (0..shape.0 * shape.1).map(|_| size * rng.random_range(-1.0..1.0)).collect();
            Ok(variables.entry(name.into()).or_insert(Var::from_vec(values, shape, &Device::Cpu)?).as_tensor().clone())
        })?;
        let mut optimizer = AdamW::new(
            variables.values().cloned().collect(),
            ParamsAdamW { lr: RATE, weight_decay: WEIGHT_DECAY, ..Default::default() },
        )?;
        let (training, validation) = examples.split_at((examples.len() as f64 * (1.0 - VALIDATION_SHARE)) as usize);
        let (mut training, validation): (Vec<&Example>, Vec<&Example>) =
            (training.iter().collect(), validation.iter().collect());
        let mut best = (f64::MAX, 0);
        for epoch in 0..=epochs {
            training.shuffle(&mut rng);
            // Epoch 0 scores the mean alone, which is what remains if the images do not help.
            for batch in training.chunks(BATCH).filter(|_| epoch > 0) {
                optimizer.backward_step(&network.loss(batch, &variables, &information)?.1)?;
            }
            let losses = validation.chunks(BATCH).map(|batch| Ok(network.loss(batch, &variables, &information)?.0));
            let loss = losses.sum::<Result<f64>>()? / validation.len() as f64;
            tracing::info!("epoch {epoch}: validation loss {loss:.3}");
            if loss < best.0 {
                best = (loss, epoch);
                network.weights = variables
                    .iter()
                    .map(|(name, variable)| Ok((name.clone(), variable.flatten_all()?.to_vec1()?)))
                    .collect::<Result<_>>()?;
            } else if epoch >= best.1 + PATIENCE {
                break;
            }
        }
        Ok(network)
    }

    /// Eq. 4.16 summed over a batch, and a tensor that has its gradient. The group's part is worked out in closed form.
    fn loss(&self, batch: &[&Example], variables: &HashMap<String, Var>, information: &Mat6) -> Result<(f64, Tensor)> {
        let stacks: Vec<_> = batch.iter().map(|example| stack_of(example)).collect();
        let raw = self.forward(&stacks, &mut |name, _| Ok(variables[name].as_tensor().clone()))?;
        let (mut loss, mut gradients) = (0.0, Vec::new());
        for (example, per_metre) in batch.iter().zip(self.outputs(&raw)?) {
            let (value, gradient) = se3_loss(&(per_metre * example.distance_m), &example.error, information);
            loss += value;
            gradients
                .extend((0..6).map(|axis| gradient[axis] * self.scale[axis] * example.distance_m / batch.len() as f64));
        }
        Ok((loss, (&raw * Tensor::from_vec(gradients, raw.shape(), &Device::Cpu)?.to_dtype(DType::F32)?)?.sum_all()?))
    }
}

fn stack_of<'a>(example: &Example<'a>) -> Vec<&'a RangeImage> {
    example.sweeps.iter().filter_map(|sample| sample.image.as_deref()).collect()
}

/// Eq. 4.16 and 4.17, with the gradient by the prediction.
pub(super) fn se3_loss(predicted: &Twist, error: &Twist, information: &Mat6) -> (f64, Twist) {
    let miss = se3::between(&se3::exp(error), &se3::exp(predicted));
    let jacobian = se3::inverse_right_jacobian(&miss) * se3::right_jacobian(predicted);
    (0.5 * miss.dot(&(information * miss)), jacobian.transpose() * information * miss)
}
