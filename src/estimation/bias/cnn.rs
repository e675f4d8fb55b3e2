//! A network that predicts the error from a stack of range images (Tang 2018, 4.3).
//!
//! It has the dense blocks and the transitions of Huang et al., Densely Connected Convolutional Networks, but it is
//! not the thesis's DenseNet-121. Its stem takes patches, it normalises each image and not each batch, and it pools to
//! nine sectors of azimuth and not to one.

use std::collections::BTreeMap;
use std::sync::Arc;

use candle_core::{Device, Result, Tensor};
use serde::{Deserialize, Serialize};

use super::range_image::{HEIGHT, RangeImage, STACK, WIDTH};
use crate::estimation::math::Twist;

/// The stem takes patches of this size. They span the gap between a sparse lidar's rings.
const PATCH_ROWS: usize = 4;
const PATCH_COLUMNS: usize = 5;
const MAX_GROWTH: usize = 32;
/// Keeps the head's steps in training small beside the errors.
const HEAD_GAIN: f64 = 0.3;

#[derive(Clone, Deserialize, Serialize)]
pub struct Network {
    pub blocks: Vec<usize>,
    pub growth: usize,
    /// The output is in these units, about this mean: errors for each metre.
    pub scale: [f64; 6],
    pub mean: [f64; 6],
    pub weights: BTreeMap<String, Vec<f32>>,
}

/// Gives the matrix of a name and a shape.
pub type Weights<'a> = &'a mut dyn FnMut(&str, (usize, usize)) -> Result<Tensor>;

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
    let rows = input.dim(1)?;
    let parts = mix(input, name, 9 * outputs, weights)?;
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

pub fn head(features: &Tensor, weights: Weights) -> Result<Tensor> {
    features.matmul(&weights("head", (features.dim(1)?, 6))?)? * HEAD_GAIN
}

fn patches(stacks: &[Vec<&RangeImage>]) -> Result<Tensor> {
    let rows = HEIGHT / PATCH_ROWS;
    let columns = WIDTH / PATCH_COLUMNS;
    let mut values = Vec::new();
    for (stack, row, column) in itertools::iproduct!(stacks, 0..rows, 0..columns) {
        for (image, within) in itertools::iproduct!(stack, 0..PATCH_ROWS) {
            let pixels = &image[(row * PATCH_ROWS + within) * WIDTH + column * PATCH_COLUMNS..][..PATCH_COLUMNS];
            values.extend(pixels.iter().map(|pixel| f32::from(*pixel) / 128.0));
        }
    }
    Tensor::from_vec(values, (stacks.len(), rows, columns, STACK * PATCH_ROWS * PATCH_COLUMNS), &Device::Cpu)
}

impl Network {
    /// What the head takes: a row for each stack.
    pub fn features(&self, stacks: &[Vec<&RangeImage>], weights: Weights) -> Result<Tensor> {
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
        activate(&maps)?.mean(1)?.reshape((batch, 9, columns / 9, channels))?.mean(2)?.flatten_from(1)
    }

    /// The head's outputs as errors for each metre.
    pub fn outputs(&self, raw: &Tensor) -> Result<Vec<Twist>> {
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
        let mut stored = |name: &str, shape @ (rows, columns): (usize, usize)| match self
            .weights
            .get(name)
            .filter(|values| Some(values.len()) == rows.checked_mul(columns))
        {
            Some(values) => Tensor::from_slice(values, shape, &Device::Cpu),
            None => candle_core::bail!("no weights for {name}"),
        };
        let features = self.features(&[images.iter().map(|image| &**image).collect()], &mut stored);
        let raw = features.and_then(|features| head(&features, &mut stored));
        raw.and_then(|raw| self.outputs(&raw)).ok()?.pop()
    }
}
