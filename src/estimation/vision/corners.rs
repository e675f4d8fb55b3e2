//! Spreads tracks over a grid: an empty cell gets its best Harris corner, and a crowded one loses its newest tracks.

use fearless_simd::dispatch;

use super::flow::MARGIN;
use super::pyramid::Pyramid;
use crate::estimation::math::{Vec2, simd};
use crate::estimation::measurement::Image;

/// About 300 tracks, since some cells see only sky.
const CELLS: f64 = 400.0;
const MAX_TRACKS_PER_CELL: u8 = 2;
const HARRIS_K: f32 = 0.04;
/// The response to gradients of 1.5 grey levels a pixel in every direction. Sensor noise gives a fifth of them.
const MIN_RESPONSE: f32 = 4.0;
/// The side of the square over which gradients are summed.
const BOX: usize = 5;

/// The corners to add to `tracks`, and for each track whether its cell has room for it.
pub fn spread(pyramid: &Pyramid, tracks: &[Vec2]) -> (Vec<Vec2>, Vec<bool>) {
    // At half size, the box is about as large as the tracking window.
    let Some(half) = pyramid.levels.get(1) else { return (Vec::new(), vec![true; tracks.len()]) };
    let side = ((half.width * half.height) as f64 / CELLS).sqrt().ceil() as usize;
    let (columns, rows) = (half.width / side + 1, half.height / side + 1);
    let mut filled = vec![0u8; columns * rows];
    let has_room = |pixel: &Vec2| {
        let count = &mut filled[pixel.y as usize / 2 / side * columns + pixel.x as usize / 2 / side];
        *count = count.saturating_add(1);
        *count <= MAX_TRACKS_PER_CELL
    };
    let kept = tracks.iter().map(has_room).collect();
    let response = dispatch!(simd::best(), _ => harris(half));
    let margin = MARGIN / 2 + 1;
    let best_of = |cell: usize| {
        // The rim of a cell is left out, so that corners of neighbouring cells do not touch.
        let range =
            |index: usize, end: usize| (index * side + 1).max(margin)..((index + 1) * side - 1).min(end - margin);
        let mut strongest = MIN_RESPONSE;
        let mut best = None;
        for y in range(cell / columns, half.height) {
            for x in range(cell % columns, half.width) {
                if response[y * half.width + x] > strongest {
                    strongest = response[y * half.width + x];
                    best = Some(Vec2::new(x as f64, y as f64) * 2.0);
                }
            }
        }
        best
    };
    ((0..filled.len()).filter(|cell| filled[*cell] == 0).filter_map(best_of).collect(), kept)
}

/// Valid but for a rim of `BOX / 2 + 1` pixels.
#[inline(always)]
fn harris(image: &Image<f32>) -> Vec<f32> {
    let width = image.width;
    let inner = image.width - 2;
    let mut response = vec![0.0; image.pixels.len()];
    // The products of the gradients in the last `BOX` rows, and their sums down the columns.
    let mut products = vec![0.0; 3 * BOX * inner];
    let mut sums = vec![0.0; 3 * inner];
    for y in 1..image.height - 1 {
        let row = |y: usize, x: usize| &image.pixels[y * width + x..][..inner];
        let left = row(y, 0);
        let right = row(y, 2);
        let above = row(y - 1, 1);
        let below = row(y + 1, 1);
        let (xx, rest) = products[y % BOX * 3 * inner..][..3 * inner].split_at_mut(inner);
        let (xy, yy) = rest.split_at_mut(inner);
        for x in 0..inner {
            let (across, down) = (right[x] - left[x], below[x] - above[x]);
            xx[x] = across * across;
            xy[x] = across * down;
            yy[x] = down * down;
        }
        sums.fill(0.0);
        for row in products.chunks_exact(3 * inner) {
            sums.iter_mut().zip(row).for_each(|(sum, product)| *sum += product);
        }
        let out = &mut response[y.saturating_sub(BOX / 2) * width + 1 + BOX / 2..][..inner + 1 - BOX];
        let windows = |part: usize| sums[part * inner..][..inner].array_windows::<BOX>();
        for (((out, xx), xy), yy) in out.iter_mut().zip(windows(0)).zip(windows(1)).zip(windows(2)) {
            let mean = |[a, b, c, d, e]: &[f32; BOX]| (a + b + c + d + e) * (0.25 / (BOX * BOX) as f32);
            let xx = mean(xx);
            let xy = mean(xy);
            let yy = mean(yy);
            *out = xx * yy - xy * xy - HARRIS_K * (xx + yy) * (xx + yy);
        }
    }
    response
}
