//! Puts a cloud's points where the estimator looks for their neighbours: next to each other.

use itertools::Itertools;

use super::cloud::{is_return, sample};
use crate::estimation::math::azimuth;
use crate::estimation::measurement::Points;

/// In a cloud that is in some order, most points have one within this share of their range among so many before them.
const NEAR_SHARE: f32 = 0.15;
const BEFORE: usize = 12;
const SAMPLE: usize = 500;
/// Stands in for a ring. A VLP-16's beams lie in the middles of such bands.
const BAND_RAD: f32 = 2f32.to_radians();

/// Whether a filter has left the points in no order at all.
pub fn is_shuffled(points: &Points) -> bool {
    let sampled = sample(points, SAMPLE).collect_vec();
    let has_neighbour = |(index, position): &&(usize, _)| {
        let is_near = |other: usize| {
            points.at(other).position.metric_distance(position) < NEAR_SHARE * points.at(*index).position.norm()
        };
        (index.saturating_sub(BEFORE)..*index).any(is_near)
    };
    !has_rings_in_order(points) && 2 * sampled.iter().filter(has_neighbour).count() < sampled.len()
}

pub fn has_rings(points: &Points) -> bool {
    !points.ring.iter().all_equal()
}

fn has_rings_in_order(points: &Points) -> bool {
    let ring = points.ring.get(points.len() / 2).copied();
    let of_ring = points.iter().filter(|point| Some(point.ring.into()) == ring && is_return(&point.position));
    let near = of_ring
        .tuple_windows()
        .map(|(one, next)| (one.position.normalize() - next.position.normalize()).norm() < NEAR_SHARE)
        .collect_vec();
    has_rings(points) && 2 * near.iter().filter(|is_near| **is_near).count() > near.len()
}

/// Ring by ring, or band by band where there are none, and in each by time and azimuth. Only returns are kept.
pub fn by_rings(points: &Points) -> Points {
    let is_ringed = has_rings(points);
    let mut order = (0..points.len()).filter(|index| is_return(&points.at(*index).position)).collect_vec();
    order.sort_by_cached_key(|index| {
        let point = points.at(*index);
        let position = point.position;
        let band = if is_ringed {
            point.ring.into()
        } else {
            (azimuth(position.xy().norm(), position.z) / BAND_RAD).floor() as i32
        };
        // Floats that are not negative have their bits in order.
        (band, point.time_s.to_bits(), (4.0 + azimuth(position.x, position.y)).to_bits())
    });
    let mut arranged = Points::with_capacity(order.len());
    order.into_iter().for_each(|index| arranged.push(points.at(index)));
    arranged
}
