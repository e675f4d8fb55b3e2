//! Where in a lidar's view its returns lie.

use std::f32::consts::{PI, TAU};

use itertools::Itertools;

use super::cloud::sample;
use crate::estimation::math::azimuth;
use crate::estimation::measurement::Points;

const SAMPLE: usize = 40_000;
/// Directions are counted in cells of 10° by 5°.
const COLUMNS: usize = 36;
const ROWS: usize = 36;

/// The share of a cloud's returns in each direction. In a lidar's own frame its beams set that, wherever it goes.
pub struct Directions {
    shares: Vec<f32>,
}

impl Directions {
    /// Of the points whose time `counts`.
    pub fn of(points: &Points, counts: impl Fn(f32) -> bool) -> Self {
        let counted = sample(points, SAMPLE).filter(|(index, _)| counts(points.time_s[*index])).collect_vec();
        let mut shares = vec![0.0; COLUMNS * ROWS];
        for (_, position) in &counted {
            let column = ((azimuth(position.x, position.y) / TAU + 1.0) * COLUMNS as f32) as usize % COLUMNS;
            let row = ((azimuth(position.xy().norm(), position.z) / PI + 0.5) * ROWS as f32) as usize;
            shares[row.min(ROWS - 1) * COLUMNS + column] += 1.0 / counted.len() as f32;
        }
        Self { shares }
    }

    pub fn filled_cells(&self) -> usize {
        self.shares.iter().filter(|share| **share > 0.0).count()
    }

    /// The share of the returns that would have to move to make one the other.
    pub fn distance(&self, other: &Self) -> f32 {
        self.shares.iter().zip(&other.shares).map(|(own, other)| (own - other).abs()).sum::<f32>() / 2.0
    }

    /// The same among the directions that have returns in both, so that the sky or a cover does not count.
    pub fn distance_where_both_see(&self, other: &Self) -> f32 {
        let within = |own: &Self, other: &Self| {
            let shares = own.shares.iter().zip(&other.shares).map(|(own, other)| if *other > 0.0 { *own } else { 0.0 });
            let sum = shares.clone().sum::<f32>().max(f32::MIN_POSITIVE);
            Self { shares: shares.map(|share| share / sum).collect() }
        };
        within(self, other).distance(&within(other, self))
    }
}
