//! Frames from rows of uncompressed pixels.

use std::sync::LazyLock;

use super::bayer::Mosaic;
use crate::estimation::math::Time;
use crate::estimation::measurement::{Frame, Image, MAX_SIDE};

/// Below this a 16-bit sample is mostly noise, which a logarithm would magnify.
const LINEAR_BELOW: f64 = 64.0;

/// The samples of a pixel, in their order. Of YUV only the luma is read, so the first plane of NV12 is `Grey`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pixels {
    Grey,
    Yuyv,
    Uyvy,
    Rgb,
    Bgr,
    Rgba,
    Bgra,
    Bayer(Mosaic),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sample {
    Byte,
    LittleWord,
    BigWord,
}

#[derive(Clone, Copy, Debug)]
pub struct Raster {
    pub pixels: Pixels,
    pub sample: Sample,
    pub width: usize,
    pub height: usize,
    /// Bytes from the start of one row to that of the next.
    pub stride: usize,
}

/// The byte for each 16-bit sample.
///
/// Cameras put 10 to 16 bits in such a sample, at either end, and do not say which. A scale taken from each image would
/// flicker, and the upper byte of 10 bits is black. On a logarithmic curve the unknown scale is only a constant
/// brightness, and an edge has about the same contrast at every depth.
static BYTE_OF_WORD: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let curve = |word: u16| (f64::from(word) / LINEAR_BELOW).ln_1p();
    (0..=u16::MAX).map(|word| (255.0 * curve(word) / curve(u16::MAX)).round() as u8).collect()
});

impl Pixels {
    fn samples(self) -> usize {
        match self {
            Self::Grey | Self::Bayer(_) => 1,
            Self::Yuyv | Self::Uyvy => 2,
            Self::Rgb | Self::Bgr => 3,
            Self::Rgba | Self::Bgra => 4,
        }
    }

    /// Where its grey lies, or its red, green and blue.
    fn order(self) -> &'static [usize] {
        match self {
            Self::Grey | Self::Bayer(_) | Self::Yuyv => &[0],
            Self::Uyvy => &[1],
            Self::Rgb | Self::Rgba => &[0, 1, 2],
            Self::Bgr | Self::Bgra => &[2, 1, 0],
        }
    }
}

impl Raster {
    /// Without padding.
    pub fn row_bytes(&self) -> usize {
        let sample_bytes = if self.sample == Sample::Byte { 1 } else { 2 };
        self.width.saturating_mul(self.pixels.samples() * sample_bytes)
    }

    /// The last row need not be padded, and whatever follows it is not read.
    pub fn decode(&self, time: Time, bytes: &[u8]) -> Result<Frame, String> {
        let Self { pixels, sample, width, height, stride } = *self;
        check_size(width, height)?;
        let row_bytes = self.row_bytes();
        if stride < row_bytes || bytes.len() < stride.saturating_mul(height - 1).saturating_add(row_bytes) {
            return Err(format!("{} bytes are too few for {width} × {height} pixels", bytes.len()));
        }
        let mut samples = Vec::with_capacity(width * height * pixels.order().len());
        let mut narrowed = Vec::new();
        for row in bytes.chunks(stride).take(height).map(|row| &row[..row_bytes]) {
            let row = match sample {
                Sample::Byte => row,
                Sample::LittleWord => narrow(row, u16::from_le_bytes, &mut narrowed),
                Sample::BigWord => narrow(row, u16::from_be_bytes, &mut narrowed),
            };
            match pixels {
                Pixels::Grey | Pixels::Bayer(_) | Pixels::Rgb => samples.extend(row),
                _ => samples.extend(
                    row.chunks_exact(pixels.samples()).flat_map(|pixel| pixels.order().iter().map(|&at| pixel[at])),
                ),
            }
        }
        if let Pixels::Bayer(mosaic) = pixels {
            samples = mosaic.interpolate(&samples, width);
        }
        Ok(frame(time, width, height, samples))
    }
}

fn narrow<'a>(row: &[u8], word: impl Fn([u8; 2]) -> u16, narrowed: &'a mut Vec<u8>) -> &'a [u8] {
    let byte_of_word = &*BYTE_OF_WORD;
    narrowed.clear();
    narrowed.extend(row.as_chunks().0.iter().map(|pair| byte_of_word[usize::from(word(*pair))]));
    narrowed
}

pub(super) fn check_size(width: usize, height: usize) -> Result<(), String> {
    let is_sound = [width, height].iter().all(|side| (1..=MAX_SIDE).contains(side));
    is_sound
        .then_some(())
        .ok_or_else(|| format!("it has {width} × {height} pixels, and a side may have 1 to {MAX_SIDE}"))
}

/// From one sample a pixel, or three.
pub(super) fn frame(time: Time, width: usize, height: usize, samples: Vec<u8>) -> Frame {
    let luma = |&[red, green, blue]: &[u8; 3]| {
        ((77 * u32::from(red) + 150 * u32::from(green) + 29 * u32::from(blue) + 128) >> 8) as u8
    };
    let (pixels, colour) = match samples.len() == width * height {
        true => (samples, None),
        false => (samples.as_chunks().0.iter().map(luma).collect(), Some(samples)),
    };
    Frame { time, grey: Image { width, height, pixels }, colour, ..Frame::default() }
}
