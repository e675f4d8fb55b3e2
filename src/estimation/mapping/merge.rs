//! Finds how one saved map lies in another.

use std::sync::Arc;

use itertools::Itertools;

use super::localizer::{Localizer, agree};
use super::point::MapPoint;
use super::register::Query;
use super::stack::Stack;
use super::tiles::{TILE_M, TileKey, TiledMap, corner_of};
use crate::error::Result;
use crate::estimation::math::{Pose, Vec3, kabsch, quantile, se3};

/// A place is what lies within this distance of a tile's centre.
const PLACE_M: f64 = 48.0;
/// So many places, spread over the map, are searched for.
const MAX_SEARCHED: usize = 24;
/// The fit is made on so many places at most.
const MAX_FITTED: usize = 100;

/// What carries `other` into `base`. `None` if no two of its places agree on that.
pub fn align(base: Arc<dyn TiledMap>, other: &dyn TiledMap) -> Result<Option<Pose>> {
    // The fullest tiles are those that the sensor came nearest to.
    let mut keys: Vec<TileKey> = Vec::new();
    let all = other.keys();
    for &key in all.iter().sorted_by_key(|key| std::cmp::Reverse(other.count(**key))).take(all.len().div_ceil(2)) {
        if keys.len() < MAX_FITTED && keys.iter().all(|known| known[0].abs_diff(key[0]) + known[1].abs_diff(key[1]) > 1)
        {
            keys.push(key);
        }
    }
    let mut localizer = Localizer::new(base, false);
    for key in keys.iter().take(MAX_SEARCHED) {
        let stack = place(other, *key)?;
        let query = Query::of(&stack.points);
        let found = (0..localizer.attempts_per_pass())
            .find_map(|_| localizer.search(&stack, &query).transpose())
            .transpose()?;
        let Some(guess) = found.map(|fix| fix.pose * stack.world_from_stack().inverse()) else { continue };
        if let Some(fitted) = fit(&mut localizer, other, &keys, &guess)? {
            return Ok(Some(fitted));
        }
    }
    Ok(None)
}

fn place(map: &dyn TiledMap, key: TileKey) -> Result<Stack> {
    let mut origin = corner_of(key) + Vec3::new(TILE_M, TILE_M, 0.0) / 2.0;
    let mut points: Vec<MapPoint> =
        map.keys_near(&origin.xy(), PLACE_M).into_iter().map(|key| map.points(key)).flatten_ok().try_collect()?;
    points.retain(|point| (point.position - origin).xy().norm() < PLACE_M);
    origin.z = quantile(&mut points.iter().map(|point| point.position.z).collect::<Vec<_>>(), 0.5).unwrap_or(0.0);
    points.iter_mut().for_each(|point| point.position -= origin);
    Ok(Stack { origin, points, ..Stack::default() })
}

/// Matches every place near where `guess` puts it, and takes the one motion that suits all that fit.
fn fit(localizer: &mut Localizer, other: &dyn TiledMap, keys: &[TileKey], guess: &Pose) -> Result<Option<Pose>> {
    let mut in_other = Vec::new();
    let mut in_base = Vec::new();
    for stack in keys.iter().sorted().map(|key| place(other, *key)) {
        let stack = stack?;
        let from = stack.world_from_stack();
        let expected = guess * stack.world_from_stack();
        let fix = localizer.register(&Query::of(&stack.points), &expected, 0.5)?;
        if fix.is_consistent() && fix.is_confirmed() && agree(&fix.pose, &expected) {
            let corners = [[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]]
                .map(|[x, y]| Vec3::new(x * TILE_M / 2.0, y * TILE_M / 2.0, 0.0));
            in_other.extend(corners.map(|corner| se3::transform(&from, &corner)));
            in_base.extend(corners.map(|corner| se3::transform(&fix.pose, &corner)));
        }
    }
    Ok((in_base.len() / 4 >= keys.len().min(2)).then(|| kabsch::best_motion(&in_other, &in_base)))
}
