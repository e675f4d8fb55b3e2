//! Finds where a sweep may lie when the guess is too rough for matching: at the start, and after a gap.
//!
//! From a wrong guess, a sensor's ground rings match each other and say that it stands. Upright things do not move
//! with the sensor, so this looks at both clouds from above and slides their upright things over each other.

use std::ops::Range;

use itertools::Itertools;

use crate::estimation::math::{Pose, Rotation, Vec3, Vec3f, quantile, se3};

/// The view from above is this many cells wide, and shifts reach at most this many cells.
const SIDE: usize = 512;
const MAX_REACH: usize = 48;
/// A cell is this share of the typical range, within these sizes.
const CELL_SHARE: f64 = 0.02;
const CELL_M: Range<f64> = 0.1..0.4;
/// A cell holds something upright if two of its points are from 2 to 8 such layers apart. A floor and a ceiling are
/// farther.
const LAYER_M: f32 = 0.2;
/// At most so many cells of the sweep are slid about.
const MOVING_CELLS: usize = 1000;
/// A peak counts if it rises at least this share as far above the mean overlap as the best one.
const RIVAL_SHARE: f64 = 0.5;
/// A cell shares its vote among all the shifts at which it fits, and this many more, so that a wall counts as one thing.
const FEW_PLACES: f32 = 3.0;
const MAX_PEAKS: usize = 3;

/// Where to look. The clouds are in one level frame, z up, about the guessed place of the sensor.
#[derive(Clone, Copy)]
pub struct Search {
    pub cell_m: f64,
    pub reach_m: f64,
    pub yaw_rad: f64,
}

/// Two views of one place.
pub struct Clouds {
    pub fixed: Vec<Vec3f>,
    pub moving: Vec<Vec3f>,
}

/// In cells, and in steps of yaw.
#[derive(Clone, Copy)]
struct Peak {
    place: [i32; 3],
    overlap: f32,
}

impl Search {
    /// With no reach, in cells that suit the distances of `points`, or `coarseness` times as wide.
    pub fn scaled_to(points: &[Vec3f], coarseness: f64) -> Self {
        let widest = Self { cell_m: CELL_M.end, reach_m: 0.0, yaw_rad: 0.0 };
        let cell_m = (CELL_SHARE * widest.typical_range_m(points).unwrap_or(0.0)).clamp(CELL_M.start, CELL_M.end);
        Self { cell_m: cell_m * coarseness, ..widest }
    }

    /// The median distance of the upright things among `points`.
    fn typical_range_m(&self, points: &[Vec3f]) -> Option<f64> {
        quantile(&mut self.upright(points).iter().map(|point| f64::from(point.xy().norm())).collect_vec(), 0.5)
    }

    /// The motions that best carry the moving cloud onto the fixed one, the likeliest first.
    pub fn peaks(&self, Clouds { fixed, moving }: &Clouds) -> Vec<Pose> {
        let reach = ((self.reach_m / self.cell_m).ceil() as usize).clamp(1, MAX_REACH);
        let occupied = self.occupied(fixed);
        // A step of yaw moves the typical point by one cell.
        let range_m = self.typical_range_m(moving).unwrap_or(1.0);
        let moving = self.upright(moving);
        let moving = moving.iter().step_by(moving.len() / MOVING_CELLS + 1).copied().collect_vec();
        let step_rad = (self.cell_m / range_m).max(0.01);
        let steps = (self.yaw_rad.min(std::f64::consts::PI) / step_rad).round() as i32;

        let width = 2 * reach + 1;
        let mut peaks = Vec::new();
        let mut total = 0.0;
        for step in -steps..=steps {
            let turn = Rotation::from_euler_angles(0.0, 0.0, f64::from(step) * step_rad).cast::<f32>();
            let mut overlaps = vec![0f32; width * width];

            for cell in moving.iter().filter_map(|point| self.cell(&(turn * point), reach)) {
                let rows = || (0..width).map(|row| &occupied[cell + row * SIDE - reach * SIDE - reach..][..width]);
                let places: u16 = rows().map(|cells| cells.iter().map(|cell| u16::from(*cell)).sum::<u16>()).sum();
                let vote = (f32::from(places) + FEW_PLACES).recip();
                for (overlaps, cells) in overlaps.chunks_exact_mut(width).zip(rows()) {
                    overlaps.iter_mut().zip(cells).for_each(|(overlap, cell)| *overlap += f32::from(*cell) * vote);
                }
            }

            total += overlaps.iter().map(|overlap| f64::from(*overlap)).sum::<f64>() / overlaps.len() as f64;
            let is_summit = |&(index, overlap): &(usize, &f32)| {
                let beside = [1, width - 1, width, width + 1]
                    .into_iter()
                    .flat_map(|step| [index + step, index.wrapping_sub(step)]);
                beside.filter_map(|index| overlaps.get(index)).all(|other| other <= overlap)
            };
            let all = overlaps.iter().enumerate().filter(is_summit).map(|(index, &overlap)| {
                let [x, y] = [index % width, index / width].map(|cells| cells as i32 - reach as i32);
                Peak { place: [x, y, step], overlap }
            });
            peaks.extend(highest(all.collect()));
        }
        let mean = total / f64::from(2 * steps + 1);
        let peaks = highest(peaks);
        let least = peaks.first().map_or(0.0, |best| mean + RIVAL_SHARE * (f64::from(best.overlap) - mean));
        let motion = |Peak { place: [x, y, step], .. }: Peak| {
            let shift = Vec3::new(x.into(), y.into(), 0.0) * self.cell_m;
            se3::pose(shift, Rotation::from_euler_angles(0.0, 0.0, f64::from(step) * step_rad))
        };
        peaks.into_iter().filter(|peak| f64::from(peak.overlap) > least).map(motion).collect()
    }

    /// One for each cell that holds something upright.
    fn occupied(&self, points: &[Vec3f]) -> Vec<u8> {
        let mut occupied = vec![0; SIDE * SIDE];
        self.upright(points).iter().filter_map(|point| self.cell(point, 0)).for_each(|cell| occupied[cell] = 1);
        occupied
    }

    /// The cell of a point, if it is at least `margin` cells inside the view.
    fn cell(&self, point: &Vec3f, margin: usize) -> Option<usize> {
        let [column, row] = [point.x, point.y].map(|metres| (metres / self.cell_m as f32 + SIDE as f32 / 2.0) as usize);
        [column, row].iter().all(|index| (margin.max(1)..SIDE - margin).contains(index)).then_some(row * SIDE + column)
    }

    /// One point for each cell that holds something upright.
    fn upright(&self, points: &[Vec3f]) -> Vec<Vec3f> {
        let is_upright = |layers: u64| (2..=8).any(|apart| layers & layers.rotate_left(apart) != 0);
        // Heights wrap round, so that a drone's view needs no more bits than a car's.
        let mut layers = vec![0u64; SIDE * SIDE];
        let becomes_upright = |point: &&Vec3f| {
            self.cell(point, 0).is_some_and(|cell| {
                let before = layers[cell];
                layers[cell] |= 1 << ((point.z / LAYER_M).floor() as i64).rem_euclid(64);
                layers[cell] != before && !is_upright(before) && is_upright(layers[cell])
            })
        };
        points.iter().filter(becomes_upright).copied().collect()
    }
}

/// The highest few, none beside a higher one. Of equal ones, as along bare walls, the nearest to the guess wins.
fn highest(mut candidates: Vec<Peak>) -> Vec<Peak> {
    let rank = |peak: &&Peak| (peak.overlap.to_bits(), -peak.place.iter().map(|steps| steps * steps).sum::<i32>());
    let mut peaks = Vec::new();
    while let Some(&best) = candidates.iter().max_by_key(rank).filter(|_| peaks.len() < MAX_PEAKS) {
        peaks.push(best);
        candidates.retain(|other| other.place.iter().zip(best.place).any(|(a, b)| (a - b).abs() > 2));
    }
    peaks
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::estimation::math::checks::rng;

    #[test]
    fn a_few_posts_outvote_two_long_walls() {
        let posts = [[5.0, 17.0], [-11.0, 11.0], [17.0, -13.0], [-3.0, -21.0], [26.0, 15.0], [-22.0, -11.0]];
        let walls = (-150..150).flat_map(|step| [[0.2 * f64::from(step), 4.1], [0.2 * f64::from(step), -4.1]]);
        // The lidar sees the same length of wall from anywhere.
        let seen_from = |x: f64| -> Vec<Vec3f> {
            let places = posts.iter().map(|post| [post[0] - x, post[1]]).chain(walls.clone());
            places.flat_map(|[x, y]| [0.1, 0.7].map(|z| Vec3::new(x + 0.1, y, z).cast())).collect()
        };
        let search = Search { cell_m: 0.4, reach_m: 5.0, yaw_rad: 0.1 };
        let best = search.peaks(&Clouds { fixed: seen_from(0.0), moving: seen_from(2.8) })[0];
        assert!(se3::between(&best, &Pose::translation(2.8, 0.0, 0.0)).norm() < 0.01, "{best}");
    }

    /// Things that stand at these places, as a lidar at `pose` sees them.
    fn seen_from(pose: &Pose, places: impl Iterator<Item = [f64; 2]>) -> Vec<Vec3f> {
        let points = places.flat_map(|[x, y]| [0.1, 0.7].map(|z| Vec3::new(x, y, z)));
        points.map(|point| se3::transform(&pose.inverse(), &point).cast()).collect()
    }

    #[test]
    fn a_turn_and_a_shift_are_found_together() {
        let mut rng = rng(6);
        let posts = (0..60).map(|_| [(); 2].map(|()| rng.random_range(-30.0..30.0))).collect_vec();
        let motion = Pose::new(Vec3::new(3.3, -1.2, 0.0), Vec3::z() * -0.2);
        let [fixed, moving] = [Pose::identity(), motion].map(|pose| seen_from(&pose, posts.iter().copied()));
        let best = Search { cell_m: 0.4, reach_m: 5.0, yaw_rad: 0.3 }.peaks(&Clouds { fixed, moving })[0];
        let miss = se3::between(&best, &motion);
        assert!(se3::linear(&miss).norm() < 0.4 && se3::angular(&miss).norm() < 0.015, "{best}");
    }

    #[test]
    fn evenly_spaced_posts_give_each_shift_that_fits_and_bare_ground_gives_none() {
        let posts = || (-10..=10).flat_map(|step| [4.1, -6.1].map(|y| [4.0 * f64::from(step) + 0.1, y]));
        let [fixed, moving] = [0.0, 1.2].map(|x| seen_from(&Pose::translation(x, 0.0, 0.0), posts()));
        let search = Search { cell_m: 0.4, reach_m: 4.0, yaw_rad: 0.0 };
        let shifts_m = search.peaks(&Clouds { fixed, moving }).iter().map(|peak| peak.translation.x).collect_vec();
        assert!(shifts_m.len() == 2 && (shifts_m[0] - 1.2).abs() + (shifts_m[1] + 2.8).abs() < 1e-6, "{shifts_m:?}");
        let ground = || posts().map(|[x, y]| Vec3::new(x, y, -1.8).cast()).collect();
        assert!(search.peaks(&Clouds { fixed: ground(), moving: ground() }).is_empty());
    }
}
