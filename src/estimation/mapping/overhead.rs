//! Recognises a place from above: slides the upright things of a stack over those of a map, at every heading.

use std::f64::consts::TAU;

use fearless_simd::dispatch;
use itertools::Itertools;
use nalgebra::Rotation2;
use rustc_hash::FxHashMap;

use crate::estimation::lidar::thinning::thin_to;
use crate::estimation::math::{Pose, Vec2, Vec3, simd};

/// One search tries every whole metre of a square with this side.
pub const BLOCK_M: usize = 256;
/// A stack is compared out to this distance.
pub const REACH_M: usize = 60;
/// A step of heading moves a thing at that distance by two metres, which the map's blur allows for.
const HEADINGS: usize = 180;
const SIDE: usize = BLOCK_M + 2 * REACH_M + 2;
/// A column is upright if its points differ this much in height.
const UPRIGHT_M: f32 = 1.0;
const PROBES: usize = 250;
const MIN_PROBES: usize = 20;

/// What stands on one square metre.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub cell: [i32; 2],
    pub floor_m: f32,
    pub top_m: f32,
}

impl Column {
    fn centre(&self) -> Vec2 {
        Vec2::from(self.cell.map(|index| f64::from(index) + 0.5))
    }

    fn is_upright(&self) -> bool {
        self.top_m - self.floor_m > UPRIGHT_M
    }
}

pub fn columns(points: impl Iterator<Item = Vec3>) -> Vec<Column> {
    let mut columns = Vec::new();
    let mut places = FxHashMap::default();
    for point in points {
        let cell = [point.x, point.y].map(|metres| metres.floor() as i32);
        let height_m = point.z as f32;
        let place = *places.entry(cell).or_insert_with(|| {
            columns.push(Column { cell, floor_m: height_m, top_m: height_m });
            columns.len() - 1
        });
        let column: &mut Column = &mut columns[place];
        column.floor_m = column.floor_m.min(height_m);
        column.top_m = column.top_m.max(height_m);
    }
    columns
}

/// A pose of the stack in the map, to within a metre or so.
pub struct Candidate {
    pub score: i16,
    pub pose: Pose,
}

/// The best shift at one heading.
struct Peak {
    score: i16,
    heading: f64,
    place: Vec2,
}

/// The best few places for `stack` within the block about `centre`, at headings that `admits`.
pub fn search(stack: &[Column], map: &[Column], centre: &Vec2, admits: impl Fn(f64) -> bool) -> Vec<Candidate> {
    let near = stack.iter().filter(|column| column.is_upright() && column.centre().norm() < REACH_M as f64);
    let probes = thin_to(near.map(Column::centre).collect(), PROBES, 10.0, |probe| probe.push(0.0).cast());
    if probes.len() < MIN_PROBES {
        return Vec::new();
    }
    let corner = centre.map(|metres| (metres - (SIDE / 2) as f64).floor());
    let index = |position: &Vec2| {
        let cell = (position - corner).map(f64::floor);
        (cell.min() >= 0.0 && cell.max() < SIDE as f64).then(|| cell.y as usize * SIDE + cell.x as usize)
    };
    let mut upright = vec![0; SIDE * SIDE];
    let mut floors = vec![f32::NAN; SIDE * SIDE];
    for (at, column) in map.iter().filter_map(|column| Some((index(&column.centre())?, column))) {
        upright[at] = upright[at].max(i16::from(column.is_upright()));
        floors[at] = column.floor_m.min(floors[at]);
    }
    let reward = rewards(&upright);
    let best_at = |heading: f64| {
        let cell =
            |probe: &Vec2| (Rotation2::new(heading) * probe).map(|metres| (metres + (REACH_M + 1) as f64) as usize);
        let offsets: Vec<usize> = probes.iter().take(2 * PROBES).map(cell).map(|cell| cell.y * SIDE + cell.x).collect();
        let Shift { score, x, y } = dispatch!(simd::best(), _ => best_shift(&reward, &offsets));
        Peak { score, heading, place: corner + Vec2::new(x as f64, y as f64).add_scalar((REACH_M + 1) as f64) }
    };
    let headings = (0..HEADINGS).map(|step| step as f64 * TAU / HEADINGS as f64).filter(|heading| admits(*heading));
    let mut peaks: Vec<Peak> = Vec::new();
    for peak in headings.map(best_at).sorted_by_key(|peak| -peak.score) {
        if peaks.len() < 3
            && peaks
                .iter()
                .all(|known| (known.place - peak.place).norm() > 5.0 || (known.heading - peak.heading).cos() < 0.95)
        {
            peaks.push(peak);
        }
    }
    let candidate = |Peak { score, heading, place }| {
        let rise = |column: &Column| {
            Some(floors[index(&(Rotation2::new(heading) * column.centre() + place))?] - column.floor_m)
        };
        let height_m = commonest(stack.iter().filter_map(rise).filter(|rise| rise.is_finite()).collect())?;
        Some(Candidate { score, pose: Pose::new(place.push(height_m.into()), Vec3::z() * heading) })
    };
    peaks.into_iter().filter_map(candidate).collect()
}

/// What a probe earns in each cell: much on or beside something upright, less what it would earn there by chance.
/// Without that, a wood would match everything.
fn rewards(upright: &[i16]) -> Vec<i16> {
    let summed = |values: &[i16], reach: usize| {
        let along = |values: &[i16], step: usize| -> Vec<i16> {
            let at = |index: usize| {
                (0..=2 * reach).map(|k| values.get((index + k * step).wrapping_sub(reach * step)).unwrap_or(&0)).sum()
            };
            (0..values.len()).map(at).collect()
        };
        along(&along(values, 1), SIDE)
    };
    let hits: Vec<i16> =
        upright.iter().zip(summed(upright, 1)).map(|(on, around)| 10 * on + 20 * around.min(1)).collect();
    hits.iter().zip(summed(&hits, 5)).map(|(hit, chance)| hit - chance / 121).collect()
}

/// In cells.
struct Shift {
    score: i16,
    x: usize,
    y: usize,
}

#[inline(always)]
fn best_shift(reward: &[i16], offsets: &[usize]) -> Shift {
    let mut best = Shift { score: i16::MIN, x: 0, y: 0 };
    for y in 0..BLOCK_M {
        let mut scores = [0i16; BLOCK_M];
        for offset in offsets {
            let row = &reward[y * SIDE + offset..][..BLOCK_M];
            scores.iter_mut().zip(row).for_each(|(score, reward)| *score = score.wrapping_add(*reward));
        }
        let most = scores.iter().fold(i16::MIN, |most, score| most.max(*score));
        if most > best.score {
            best = Shift { score: most, x: scores.iter().position(|score| *score == most).unwrap_or(0), y };
        }
    }
    best
}

/// The middle of the fullest range of one metre.
fn commonest(mut values: Vec<f32>) -> Option<f32> {
    values.sort_by(f32::total_cmp);
    let range = |first: usize| first..values.partition_point(|value| *value <= values[first] + 1.0);
    (0..values.len()).map(range).max_by_key(|range| range.len()).map(|range| values[range.start.midpoint(range.end)])
}
