//! Whether a cloud's coordinates can be a lidar's own view, in metres.

use itertools::Itertools;

use super::cloud::sample;
use crate::estimation::math::{Vec3f, quantile};
use crate::estimation::measurement::Points;

const SAMPLE: usize = 4000;
/// No lidar reaches farther, and one on a vehicle has half of its returns within the second.
const FARTHEST_M: f32 = 1000.0;
const USUAL_MEDIAN_M: f32 = 100.0;
/// An aircraft's may have them this far off.
const AIRBORNE_MEDIAN_M: f32 = 250.0;
/// Points whose middle is this many times their spread from the origin were not seen from there.
const ASIDE: f32 = 8.0;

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

/// Where most of some returns lie.
#[derive(Clone, Copy)]
pub struct Bulk {
    pub middle: Vec3f,
    /// Their median distance from that.
    pub spread: f32,
    pub median_range: f32,
    /// All but one in a hundred are nearer.
    pub far_range: f32,
}

impl Bulk {
    pub fn of(positions: &[Vec3f]) -> Self {
        let rank = |fraction: f64, of: &dyn Fn(&Vec3f) -> f32| {
            quantile(&mut positions.iter().map(of).collect_vec(), fraction).unwrap_or(0.0)
        };
        let middle = Vec3f::from_fn(|axis, _| rank(0.5, &|position| position[axis]));
        let spread = rank(0.5, &|position| (position - middle).norm());
        Self { middle, spread, median_range: rank(0.5, &Vec3f::norm), far_range: rank(0.99, &Vec3f::norm) }
    }
}

impl Coordinates {
    pub fn of<'a>(clouds: impl Iterator<Item = &'a Points>) -> Self {
        let positions = clouds.flat_map(|points| sample(points, SAMPLE)).map(|(_, position)| position).collect_vec();
        let Bulk { middle, spread, median_range: median, far_range: far } = Bulk::of(&positions);
        if median > AIRBORNE_MEDIAN_M && middle.norm() > ASIDE * spread {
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
