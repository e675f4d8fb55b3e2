//! Whether clouds are in the lidar's own frame, or in a world that stands while the lidar moves.

use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::cloud::sample;
use super::coordinates::Bulk;
use super::directions::Directions;
use crate::estimation::math::quantile;
use crate::estimation::measurement::{Point, Points};

/// Returns coincide if they share a cube of this share of the median range.
const CUBE_SHARE: f32 = 0.06;
const GLIMPSE: usize = 20_000;
/// In a world, the directions of two glimpses come to be this far apart. That distance and the share of their returns
/// that coincide then add up to the second.
const CHANGED_VIEW: f32 = 0.2;
const CHANGED_AND_SAME: f32 = 0.8;
/// Two glimpses that coincide by this share show no motion that could tell anything.
const UNCHANGED: f32 = 0.9;
/// A view whose middle is this many spreads away is narrower than any but a few lidars'. Those look along an axis,
/// with this cosine, and their view has an edge: next to no returns are the third many times farther off than most.
const ASIDE: f32 = 3.5;
const ALONG_AN_AXIS: f32 = 0.98;
const EDGE: f32 = 3.5;
/// Nearer than this, it may be a wall that fills the view of a lidar that is mounted askew.
const NEAR_M: f32 = 20.0;

/// A sample of some clouds' returns.
pub struct Glimpse {
    points: Points,
    directions: Directions,
    bulk: Bulk,
}

impl Glimpse {
    pub fn of<'a>(clouds: impl IntoIterator<Item = &'a Points, IntoIter: ExactSizeIterator>) -> Self {
        let clouds = clouds.into_iter();
        let each = GLIMPSE.div_ceil(clouds.len().max(1));
        let mut points = Points::with_capacity(GLIMPSE);
        for (_, position) in clouds.flat_map(|own| sample(own, each)) {
            points.push(Point { position, ..Point::default() });
        }
        let bulk = Bulk::of(&sample(&points, GLIMPSE / 10).map(|(_, position)| position).collect_vec());
        Self { directions: Directions::of(&points, |_| true), bulk, points }
    }

    /// Whether the returns lie so far to one side of their origin that no lidar there would see just those.
    pub fn is_aside(&self) -> bool {
        let Bulk { middle, spread, .. } = self.bulk;
        let is_narrow = || {
            let off_middle = |point: Point| point.position.normalize().metric_distance(&middle.normalize());
            let mut angles = self.points.iter().map(off_middle).collect_vec();
            let [most, edge] = [0.5, 0.99].map(|share| quantile(&mut angles, share).unwrap_or(0.0));
            middle.amax() > ALONG_AN_AXIS * middle.norm() && edge < EDGE * most
        };
        self.points.len() > GLIMPSE / 20 && middle.norm() > (ASIDE * spread).max(NEAR_M) && !is_narrow()
    }

    /// In a lidar's own frame, its beams set how densely returns lie in each direction that has any. In a world that
    /// changes with the view, while the returns stay on the same surfaces.
    pub fn may_share_a_world_with(&self, other: &Self) -> bool {
        let distance = self.directions.distance_where_both_see(&other.directions);
        // Two samples of one pattern lie about half this far apart.
        let by_chance =
            (self.directions.filled_cells().max(1) as f32 / self.points.len().min(other.points.len()) as f32).sqrt();
        distance > CHANGED_VIEW.max(by_chance) && distance + self.coinciding(other) > CHANGED_AND_SAME
    }

    pub fn is_like(&self, other: &Self) -> bool {
        self.coinciding(other) > UNCHANGED
    }

    /// The lesser share of either's returns that the other has too.
    fn coinciding(&self, other: &Self) -> f32 {
        let cube_m = CUBE_SHARE * self.bulk.median_range;
        let cube = |point: Point| <[i32; 3]>::from(point.position.map(|metres| (metres / cube_m).floor() as i32));
        let share_within = |own: &Points, other: &Points| {
            let filled: FxHashSet<_> = other.iter().map(cube).collect();
            own.iter().filter(|point| filled.contains(&cube(*point))).count() as f32 / own.len().max(1) as f32
        };
        share_within(&self.points, &other.points).min(share_within(&other.points, &self.points))
    }
}
