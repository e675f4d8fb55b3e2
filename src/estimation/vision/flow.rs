//! Pyramidal Lucas-Kanade tracking of one window, 16 pixels wide so that a row is one SIMD vector.
//!
//! The window's gradients are made orthogonal to its mean and to the window itself, so neither a change of brightness
//! nor one of gain moves the result.

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, f32x16};
use nalgebra::{Matrix2, Matrix3, Vector2, Vector3};

use super::pyramid::Pyramid;
use crate::estimation::math::Vec2;
use crate::estimation::math::simd::{self, LANES};
use crate::estimation::measurement::Image;

const ROWS: usize = 12;
const AREA: f32 = (LANES * ROWS) as f32;
/// From the window's first pixel to its centre.
const HALF: Pixel = Pixel::new((LANES - 1) as f32 / 2.0, (ROWS - 1) as f32 / 2.0);
/// A track this near the border has no whole window.
pub const MARGIN: usize = LANES / 2 + 3;
const MAX_STEPS: usize = 10;
/// The steps at which coarse levels and the finest stop.
const COARSE_SETTLED_PX: f32 = 0.2;
const FINE_SETTLED_PX: f32 = 0.02;
const MIN_CORRELATION: f32 = 0.8;
/// Tracked back, a corner must come this near to where it was.
const MAX_RETURN_MISS: f64 = 0.5;

type Pixel = Vector2<f32>;
/// A window with a rim of one pixel, for its gradients.
type Cutout = [[f32; LANES + 2]; ROWS + 2];

/// What the predicted motion does to a corner.
#[derive(Clone, Copy)]
pub struct Seed {
    pub from: Vec2,
    pub to: Vec2,
    /// The homography from an offset about `from` to one about `to`. Without it a surface that comes nearer would
    /// seem to slide, always the same way.
    pub warp: Option<Matrix3<f32>>,
}

/// Where the corner has gone, if tracking it back leads to where it was.
pub fn follow(before: &Pyramid, after: &Pyramid, seed: &Seed) -> Option<Vec2> {
    dispatch!(simd::best(), simd => {
        let found = descend(simd, before.levels.len(), (before, seed.from), (after, seed.to), seed.warp.and_then(|warp| warp.try_inverse()))?;
        // A corner that is where it was predicted leaves the coarse levels nothing to check.
        let levels = if (found - seed.to).norm() < 2.0 { 1 } else { before.levels.len() };
        let back = (after, found);
        let returned = descend(simd, levels, back, (before, seed.from + found - seed.to), seed.warp)?;
        ((returned - seed.from).norm() < MAX_RETURN_MISS).then_some(found)
    })
}

/// `warp` leads from offsets in the target to offsets in the source.
#[inline(always)]
fn descend<S: Simd>(
    simd: S,
    levels: usize,
    (source, at): (&Pyramid, Vec2),
    (target, guess): (&Pyramid, Vec2),
    warp: Option<Matrix3<f32>>,
) -> Option<Vec2> {
    let at: Pixel = at.cast();
    let mut guess: Pixel = guess.cast();
    for level in (1..levels.min(target.levels.len())).rev() {
        let scale = 0.5f32.powi(level as i32);
        let source = &source.levels[level];
        let target = &target.levels[level];
        // Near the border, a window a little farther in moves nearly alike.
        let inset = inside(source, at * scale) - at * scale;
        let inset = inside(target, guess * scale + inset) - guess * scale;
        let Some(patch) = cut(source, at * scale + inset) else { continue };
        if let Some(found) = align(simd, &patch, target, guess * scale + inset, COARSE_SETTLED_PX) {
            guess = (found - inset) / scale;
        }
    }
    let patch = match warp {
        Some(warp) => cut_warped(&source.levels[0], at, &warp)?,
        None => cut(&source.levels[0], at)?,
    };
    align(simd, &patch, &target.levels[0], guess, FINE_SETTLED_PX).map(Pixel::cast)
}

#[inline(always)]
fn inside(image: &Image<f32>, point: Pixel) -> Pixel {
    let rim = HALF.add_scalar(3.0);
    point.sup(&rim).inf(&(Pixel::new(image.width as f32, image.height as f32) - rim))
}

/// The index of the pixel at or before `corner` and the fractions past it, if a block of this size from there is whole.
#[inline(always)]
fn locate(image: &Image<f32>, corner: Pixel, [columns, rows]: [usize; 2]) -> Option<(usize, Pixel)> {
    let (x, y) = (corner.x as usize, corner.y as usize);
    let fits = corner.x >= 0.0
        && corner.y >= 0.0
        && x.saturating_add(columns) < image.width
        && y.saturating_add(rows) < image.height;
    fits.then(|| (y * image.width + x, corner - Pixel::new(x as f32, y as f32)))
}

#[inline(always)]
fn cut(image: &Image<f32>, centre: Pixel) -> Option<Cutout> {
    let (first, part) = locate(image, centre - HALF.add_scalar(1.0), [LANES + 2, ROWS + 2])?;
    let mut patch = [[0.0; LANES + 2]; ROWS + 2];
    for (y, out) in patch.iter_mut().enumerate() {
        let above = &image.pixels[first + y * image.width..][..LANES + 3];
        let below = &image.pixels[first + (y + 1) * image.width..][..LANES + 3];
        for (x, out) in out.iter_mut().enumerate() {
            *out = blend(part, [above[x], above[x + 1], below[x], below[x + 1]]);
        }
    }
    Some(patch)
}

#[inline(always)]
fn cut_warped(image: &Image<f32>, centre: Pixel, warp: &Matrix3<f32>) -> Option<Cutout> {
    let place = |x: usize, y: usize| {
        let offset = warp * Vector3::new(x as f32 - HALF.x - 1.0, y as f32 - HALF.y - 1.0, 1.0);
        centre + offset.xy() / offset.z
    };
    let mut patch = [[0.0; LANES + 2]; ROWS + 2];
    for (y, out) in patch.iter_mut().enumerate() {
        // A row at a time, so that the divisions vectorise. `array::from_fn` would be compiled without the wider SIMD.
        let mut places = [Pixel::zeros(); LANES + 2];
        for (x, out) in places.iter_mut().enumerate() {
            *out = place(x, y);
        }
        for (out, place) in out.iter_mut().zip(places) {
            let (at, part) = locate(image, place, [1, 1])?;
            let pixels = &image.pixels[at..at + image.width + 2];
            *out = blend(part, [pixels[0], pixels[1], pixels[image.width], pixels[image.width + 1]]);
        }
    }
    Some(patch)
}

#[inline(always)]
fn blend(part: Pixel, [a, b, c, d]: [f32; 4]) -> f32 {
    let (above, below) = (a + (b - a) * part.x, c + (d - c) * part.x);
    above + (below - above) * part.y
}

/// Adds halves to each other, in an order that does not depend on the instruction set.
#[inline(always)]
fn total<S: Simd>(simd: S, lanes: f32x16<S>) -> f32 {
    let (low, high) = simd.split_f32x16(lanes);
    let (low, high) = simd.split_f32x8(low + high);
    let [a, b, c, d] = (low + high).to_array();
    (a + c) + (b + d)
}

/// A window with no mean, and its gradients with no part along a constant or along the window.
struct Template<S: Simd> {
    rows: [[f32x16<S>; 3]; ROWS],
    energy: f32,
    inverse_hessian: Matrix2<f32>,
}

#[inline(always)]
fn template<S: Simd>(simd: S, patch: &Cutout) -> Option<Template<S>> {
    let zero = f32x16::splat(simd, 0.0);
    let mut rows = [[zero; 3]; ROWS];
    let mut sums = [zero; 3];
    for (y, row) in rows.iter_mut().enumerate() {
        let across = f32x16::from_slice(simd, &patch[y + 1][2..]) - f32x16::from_slice(simd, &patch[y + 1][..LANES]);
        let down = f32x16::from_slice(simd, &patch[y + 2][1..=LANES]) - f32x16::from_slice(simd, &patch[y][1..=LANES]);
        *row = [f32x16::from_slice(simd, &patch[y + 1][1..=LANES]), across * 0.5, down * 0.5];
        sums = [sums[0] + row[0], sums[1] + row[1], sums[2] + row[2]];
    }
    let means = [total(simd, sums[0]) / AREA, total(simd, sums[1]) / AREA, total(simd, sums[2]) / AREA];
    sums = [zero; 3];
    for row in &mut rows {
        *row = [row[0] - means[0], row[1] - means[1], row[2] - means[2]];
        sums = [sums[0] + row[0] * row[0], sums[1] + row[0] * row[1], sums[2] + row[0] * row[2]];
    }
    let energy = total(simd, sums[0]).max(1e-3);
    let along = [total(simd, sums[1]) / energy, total(simd, sums[2]) / energy];
    sums = [zero; 3];
    for row in &mut rows {
        *row = [row[0], row[1] - row[0] * along[0], row[2] - row[0] * along[1]];
        sums = [sums[0] + row[1] * row[1], sums[1] + row[1] * row[2], sums[2] + row[2] * row[2]];
    }
    let xx = total(simd, sums[0]);
    let xy = total(simd, sums[1]);
    let yy = total(simd, sums[2]);
    // Along a straight edge a window slides freely.
    let is_corner = xx * yy - xy * xy > 0.01 * (xx + yy).powi(2);
    Some(Template { rows, energy, inverse_hessian: Matrix2::new(xx, xy, xy, yy).try_inverse().filter(|_| is_corner)? })
}

#[inline(always)]
fn align<S: Simd>(simd: S, patch: &Cutout, image: &Image<f32>, mut centre: Pixel, settled: f32) -> Option<Pixel> {
    let template = template(simd, patch)?;
    for _ in 0..MAX_STEPS {
        let (first, part) = locate(image, centre - HALF, [LANES, ROWS])?;
        let mut sums = [f32x16::splat(simd, 0.0); 5];
        let mut above = row_between(simd, image, first, part.x);
        for (y, [value, across, down]) in template.rows.iter().enumerate() {
            let below = row_between(simd, image, first + (y + 1) * image.width, part.x);
            let seen = above + (below - above) * part.y - 128.0;
            sums = [
                sums[0] + seen,
                sums[1] + seen * seen,
                sums[2] + seen * *value,
                sums[3] + seen * *across,
                sums[4] + seen * *down,
            ];
            above = below;
        }
        let energy = (total(simd, sums[1]) - total(simd, sums[0]).powi(2) / AREA).max(1e-3);
        let gain = (energy / template.energy).sqrt();
        let step = template.inverse_hessian * Pixel::new(total(simd, sums[3]), total(simd, sums[4])) / gain;
        centre -= step;
        if step.norm_squared() < settled * settled {
            return (total(simd, sums[2]) > MIN_CORRELATION * gain * template.energy).then_some(centre);
        }
    }
    None
}

#[inline(always)]
fn row_between<S: Simd>(simd: S, image: &Image<f32>, first: usize, part: f32) -> f32x16<S> {
    let row = &image.pixels[first..=first + LANES];
    let left = f32x16::from_slice(simd, &row[..LANES]);
    left + (f32x16::from_slice(simd, &row[1..]) - left) * part
}
