//! From a block of ranges to points, 16 lasers at a time.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, u32x16};

use super::calibration::{Calibration, Laser};
use super::model::Firing;
use super::packet::CHANNELS;
use crate::estimation::math::simd::LANES;
use crate::estimation::measurement::Points;

/// The HDL-64E's near corrections were measured at these distances sideways and forwards, and the far one here.
const NEAR_M: [f32; 2] = [2.40, 1.93];
const FAR_M: f32 = 25.04;

type Lanes = [f32; LANES];

/// What is constant about 16 channels.
struct Channels {
    delay_s: Lanes,
    cos_elevation: Lanes,
    sin_elevation: Lanes,
    cos_rotation: Lanes,
    sin_rotation: Lanes,
    vertical_offset: Lanes,
    horizontal_offset: Lanes,
    range_correction: Lanes,
    /// By how much the near corrections exceed the far one.
    near_excess: Option<[Lanes; 2]>,
    ring: [u32; LANES],
}

/// One block of a packet, ready to be projected.
pub struct Block<'a> {
    pub bank: usize,
    pub returns: &'a [[u8; 3]],
    /// The other return of the same firings, if that has been projected: equal ranges are one point.
    pub twin: Option<&'a [[u8; 3]]>,
    /// Sine and cosine of the azimuth at the column's start.
    pub azimuth: (f32, f32),
    pub spin_rad_s: f32,
    /// The column's start, in seconds from the turn's.
    pub time_s: f32,
}

pub struct Projector {
    range_unit_m: f32,
    channels: Vec<Channels>,
}

impl Projector {
    pub fn new(firing: Firing, calibration: &Calibration) -> Self {
        let channels = (0..firing.model.lasers().max(CHANNELS)).step_by(LANES).map(|first| {
            let shots: [_; LANES] = std::array::from_fn(|lane| firing.shot(first / CHANNELS, first % CHANNELS + lane));
            let each = |value: &dyn Fn(&Laser) -> f64| shots.map(|(laser, _)| value(&calibration.lasers[laser]) as f32);
            let excess = |axis: usize| {
                each(&|laser| laser.near_corrections.map_or(0.0, |near| near[axis] - laser.range_correction))
            };
            Channels {
                delay_s: shots.map(|(_, delay_us)| (delay_us * 1e-6) as f32),
                cos_elevation: each(&|laser| laser.elevation.cos()),
                sin_elevation: each(&|laser| laser.elevation.sin()),
                cos_rotation: each(&|laser| laser.rotation.cos()),
                sin_rotation: each(&|laser| laser.rotation.sin()),
                vertical_offset: each(&|laser| laser.vertical_offset),
                horizontal_offset: each(&|laser| laser.horizontal_offset),
                range_correction: each(&|laser| laser.range_correction),
                near_excess: Some([excess(0), excess(1)]).filter(|excess| *excess != [[0.0; LANES]; 2]),
                ring: shots.map(|(laser, _)| calibration.ring(laser)),
            }
        });
        Self { range_unit_m: firing.model.range_unit_m(), channels: channels.collect() }
    }

    /// Appends the block's returns to `points`.
    #[inline(always)]
    pub fn project<S: Simd>(&self, simd: S, block: &Block, points: &mut Points) {
        for half in 0..CHANNELS / LANES {
            let channels = &self.channels[2 * block.bank + half];
            let (counts, intensity) = unpack(simd, &block.returns[half * LANES..]);
            let mut seen = counts.simd_gt(0.0);
            if let Some(twin) = block.twin {
                seen &= counts.simd_ne(unpack(simd, &twin[half * LANES..]).0);
            }
            let [x, y, z] = channels.positions(simd, block, counts * self.range_unit_m);
            let time_s = load(simd, &channels.delay_s) + block.time_s;
            let kept = seen.to_bitmask().count_ones() as usize;
            append(&mut points.x, x.compress(seen).to_array(), kept);
            append(&mut points.y, y.compress(seen).to_array(), kept);
            append(&mut points.z, z.compress(seen).to_array(), kept);
            append(&mut points.intensity, intensity.compress(seen).to_array(), kept);
            append(&mut points.time_s, time_s.compress(seen).to_array(), kept);
            append(&mut points.ring, u32x16::load_array(simd, channels.ring).compress(seen).to_array(), kept);
        }
    }
}

impl Channels {
    /// Forward, left and up.
    #[inline(always)]
    fn positions<S: Simd>(&self, simd: S, block: &Block, measured_m: f32x16<S>) -> [f32x16<S>; 3] {
        // The head turns under a degree within a column, so two terms of the sine and cosine are exact enough.
        let turn = load(simd, &self.delay_s) * block.spin_rad_s;
        let cos_turn = turn * turn * -0.5 + 1.0;
        let (sin_column, cos_column) = block.azimuth;
        let sin_head = cos_turn * sin_column + turn * cos_column;
        let cos_head = cos_turn * cos_column - turn * sin_column;
        let (sin_rotation, cos_rotation) = (load(simd, &self.sin_rotation), load(simd, &self.cos_rotation));
        let sin = sin_head * cos_rotation - cos_head * sin_rotation;
        let cos = cos_head * cos_rotation + sin_head * sin_rotation;
        let cos_elevation = load(simd, &self.cos_elevation);
        let (rightward, forward) = (cos_elevation * sin, cos_elevation * cos);

        let range_m = measured_m + load(simd, &self.range_correction);
        let mut ranges_m = [range_m; 2];
        if let Some(excess) = &self.near_excess {
            for (axis, direction) in [rightward, forward].into_iter().enumerate() {
                let nearness = ((range_m * direction).abs() - FAR_M) * (1.0 / (NEAR_M[axis] - FAR_M));
                ranges_m[axis] =
                    measured_m.simd_lt(FAR_M).select(range_m + load(simd, &excess[axis]) * nearness, range_m);
            }
        }
        let offset = load(simd, &self.horizontal_offset);
        [
            ranges_m[1] * forward + offset * sin,
            offset * cos - ranges_m[0] * rightward,
            (ranges_m[0] + ranges_m[1]) * 0.5 * load(simd, &self.sin_elevation) + load(simd, &self.vertical_offset),
        ]
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, lanes: &Lanes) -> f32x16<S> {
    f32x16::load_array_ref(simd, lanes)
}

/// The range counts and intensities of the first 16 returns.
#[inline(always)]
fn unpack<S: Simd>(simd: S, returns: &[[u8; 3]]) -> (f32x16<S>, f32x16<S>) {
    let (mut counts, mut intensity) = ([0.0; LANES], [0.0; LANES]);
    for (lane, &[low, high, shine]) in returns[..LANES].iter().enumerate() {
        counts[lane] = u16::from_le_bytes([low, high]).into();
        intensity[lane] = shine.into();
    }
    (load(simd, &counts), load(simd, &intensity))
}

/// Copying all lanes and cutting back is faster than copying a varying number.
#[inline(always)]
fn append<T: Copy>(column: &mut Vec<T>, lanes: [T; LANES], kept: usize) {
    let length = column.len() + kept;
    column.extend_from_slice(&lanes);
    column.truncate(length);
}
