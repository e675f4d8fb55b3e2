//! Whether a cloud's coordinates can be a lidar's own view, in metres.

use std::f32::consts::{PI, TAU};

use itertools::Itertools;

use super::cloud::sample;
use crate::estimation::math::{Vec3f, azimuth, quantile};
use crate::estimation::measurement::Points;

const SAMPLE: usize = 4000;
/// No lidar reaches farther, and one on a vehicle has half of its returns within the second.
const FARTHEST_M: f32 = 1000.0;
const USUAL_MEDIAN_M: f32 = 100.0;
/// An aircraft's may have them this far off.
const AIRBORNE_MEDIAN_M: f32 = 250.0;
/// Points whose middle is this many times their spread from the origin were not seen from there.
const ASIDE: f32 = 8.0;
/// Directions are counted in cells of 10° by 5°.
const COLUMNS: usize = 36;
const ROWS: usize = 36;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Coordinates {
    Metres,
    /// They can be metres, and are more likely not. With the median range.
    Doubtful(f32),
    Millimetres,
    /// Not metres, and as likely centimetres as millimetres. With the median range.
    Unknown(f32),
    /// They lie around this point, far from their origin.
    Elsewhere(Vec3f),
}

impl Coordinates {
    pub fn of<'a>(clouds: impl Iterator<Item = &'a Points>) -> Self {
        let positions = clouds.flat_map(|points| sample(points, SAMPLE)).map(|(_, position)| position).collect_vec();
        let rank = |fraction: f64, of: &dyn Fn(&Vec3f) -> f32| {
            quantile(&mut positions.iter().map(of).collect_vec(), fraction).unwrap_or(0.0)
        };
        let middle = Vec3f::from_fn(|axis, _| rank(0.5, &|position| position[axis]));
        let median = rank(0.5, &Vec3f::norm);
        let far = rank(0.99, &Vec3f::norm);
        if median > AIRBORNE_MEDIAN_M && middle.norm() > ASIDE * rank(0.5, &|position| (position - middle).norm()) {
            Self::Elsewhere(middle)
        } else if median <= AIRBORNE_MEDIAN_M {
            Self::Metres
        } else if median < FARTHEST_M {
            Self::Doubtful(median)
        } else if (median > 100.0 * USUAL_MEDIAN_M || far > 100.0 * AIRBORNE_MEDIAN_M) && median < 1e3 * USUAL_MEDIAN_M
        {
            Self::Millimetres
        } else {
            Self::Unknown(median)
        }
    }
}

/// The share of a cloud's returns in each direction. In a lidar's own frame its beams set that, wherever it goes.
pub struct Directions {
    shares: Vec<f32>,
}

impl Directions {
    /// Of the points whose time `counts`.
    pub fn of(points: &Points, counts: impl Fn(f32) -> bool) -> Self {
        let counted = sample(points, 10 * SAMPLE).filter(|(index, _)| counts(points.time_s[*index])).collect_vec();
        let mut shares = vec![0.0; COLUMNS * ROWS];
        for (_, position) in &counted {
            let column = ((azimuth(position.x, position.y) / TAU + 1.0) * COLUMNS as f32) as usize % COLUMNS;
            let row = ((azimuth(position.xy().norm(), position.z) / PI + 0.5) * ROWS as f32) as usize;
            shares[row.min(ROWS - 1) * COLUMNS + column] += 1.0 / counted.len() as f32;
        }
        Self { shares }
    }

    /// The share of the returns that would have to move to make one the other.
    pub fn distance(&self, other: &Self) -> f32 {
        self.shares.iter().zip(&other.shares).map(|(own, other)| (own - other).abs()).sum::<f32>() / 2.0
    }
}
