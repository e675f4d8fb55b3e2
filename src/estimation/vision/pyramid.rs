//! An image at halving sizes, as floats.

use fearless_simd::dispatch;

use crate::estimation::math::simd;
use crate::estimation::measurement::Image;

/// Pixel `p` of a level lies at `2 p` of the level before.
pub struct Pyramid {
    pub levels: Vec<Image<f32>>,
}

/// Halving stops before a side is shorter than this, which is a few tracking windows.
const MIN_SIDE: usize = 32;
const MAX_LEVELS: usize = 5;

impl Pyramid {
    pub fn of(image: &Image<u8>) -> Self {
        dispatch!(simd::best(), _ => {
            let pixels = image.pixels.iter().map(|&value| f32::from(value)).collect();
            let mut levels = vec![Image { width: image.width, height: image.height, pixels }];
            while let Some(last) = levels.last().filter(|last| last.width.min(last.height) >= 2 * MIN_SIDE && levels.len() < MAX_LEVELS) {
                levels.push(halved(last));
            }
            Self { levels }
        })
    }
}

/// Smooths by `[1 2 1] / 4` each way, and keeps every other pixel.
#[inline(always)]
fn halved(image: &Image<f32>) -> Image<f32> {
    let (width, height) = (image.width / 2, image.height / 2);
    let mut pixels = vec![0.0; width * height];
    let mut smoothed = vec![0.0; image.width + 2];
    let row = |y: usize| &image.pixels[y * image.width..][..image.width];
    for (y, out) in pixels.chunks_exact_mut(width).enumerate() {
        let rows = row((2 * y).saturating_sub(1)).iter().zip(row(2 * y)).zip(row(2 * y + 1));
        smoothed[1..].iter_mut().zip(rows).for_each(|(sum, ((above, at), below))| *sum = above + 2.0 * at + below);
        smoothed[0] = smoothed[1];
        let pairs = smoothed.as_chunks::<2>().0;
        for ((out, [left, at]), [right, _]) in out.iter_mut().zip(pairs).zip(&pairs[1..]) {
            *out = (left + 2.0 * at + right) / 16.0;
        }
    }
    Image { width, height, pixels }
}
