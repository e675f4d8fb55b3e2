//! The features of `auto`: smooth runs along each ring, poles, and jumps in depth.
//!
//! Where Zhang picks single points (`smoothness.rs`), a planar feature here is the mean of a short smooth run. That uses
//! every return, and divides the range noise by the root of the run's length.

use std::f32::consts::FRAC_PI_8;

use super::clusters::clusters;
use super::feature::{AT_ONCE_S, Feature};
use super::rings::{Rings, TimedPoint};
use super::thinning::thin_to;
use crate::estimation::local_map::Shape;
use crate::estimation::math::Vec3f;

/// With fewer features the window is covered, or there is nothing in reach.
pub const MIN_FEATURES: usize = 50;
/// Neighbours on a ring lie on one surface if they are no farther apart than noise explains, plus this share of
/// their range. Surfaces within about 7° of the beam fail the test, and are left out as unreliable.
const LINK_M: f32 = 0.15;
const LINK_SHARE: f32 = 0.03;
/// A run is about half as long as the finest voxel, and has at most this many returns.
const RUN_M: f32 = 0.3;
const RUN_RETURNS: usize = 15;
/// The thesis's bound on the smoothness of planar points, and the part of it that range noise takes up.
const SMOOTHNESS: f32 = 5e-3;
const SMOOTHNESS_NOISE_M: f32 = 0.04;
/// A free-standing thing up to this wide is a pole or a trunk.
const POLE_WIDTH_M: f32 = 0.7;
/// Farther out, the step between beams places an edge too roughly.
const EDGE_RANGE_M: f32 = 60.0;

/// About `count` well-spread planar features, and up to a quarter as many edges.
pub fn extract(rings: &Rings, count: usize) -> Vec<Feature> {
    let mut planar = Vec::with_capacity(1 << 14);
    let mut edges = Vec::new();
    let mut linked = 0;
    let mut total = 0;
    for ring in rings.iter().filter(|_| rings.count() > 1) {
        let mut start = 0;
        for segment in ring.chunk_by(|a, b| is_linked(&a.position, &b.position)) {
            let end = start + segment.len();
            push_edges(segment, start.checked_sub(1).map(|before| &ring[before]), ring.get(end), &mut edges);
            push_planar(segment, &mut planar);
            start = end;
            linked = linked + segment.len() - 1;
        }
        total += ring.len();
    }
    // The points are in no order along rings, so the map alone judges flatness.
    if 4 * linked <= total {
        edges.clear();
        planar.clear();
        rings.iter().for_each(|points| clusters(points, 2.0 * rings.median_range_m, &mut planar));
    }
    planar.append(&mut edges);
    spread(planar, count, rings.median_range_m)
}

/// Thins features evenly in space, to about `count` planar ones and a quarter as many edges.
pub fn spread(mut features: Vec<Feature>, count: usize, extent_m: f32) -> Vec<Feature> {
    let edges = features.extract_if(.., |feature| feature.is_edge()).collect();
    let mut kept = thin_to(features, count, extent_m, |feature| feature.position);
    kept.extend(thin_to(edges, count / 4, extent_m, |feature| feature.position));
    kept
}

#[inline]
pub(super) fn is_linked(a: &Vec3f, b: &Vec3f) -> bool {
    (a - b).norm_squared() < LINK_M * LINK_M + LINK_SHARE * LINK_SHARE * a.norm_squared()
}

#[inline]
fn mean(run: &[TimedPoint], shape: Shape) -> Feature {
    let mut position = Vec3f::zeros();
    let mut time_s = 0.0;
    for point in run {
        position += point.position;
        time_s += point.time_s;
    }
    let returns = run.len() as f32;
    Feature {
        position: position / returns,
        time_s: time_s / returns,
        returns,
        shape: Some(shape),
        origin: 0,
        scan_line: None,
    }
}

/// Chops a segment into runs and keeps the smooth ones.
#[inline]
fn push_planar(mut segment: &[TimedPoint], planar: &mut Vec<Feature>) {
    while let [first, _, _, ..] = segment {
        let reach = segment.len().min(RUN_RETURNS);
        let step_m = (segment[reach - 1].position - first.position).norm() / (reach - 1) as f32;
        // An odd length, so that the run has a middle point.
        let length = ((RUN_M / step_m) as usize).clamp(3, reach);
        let (run, rest) = segment.split_at((length - 1) | 1);
        let feature = mean(run, Shape::Plane);
        // Eq. 4.1, times the range.
        let roughness_m = (run[run.len() / 2].position - feature.position).norm();

        let at_once = (run[run.len() - 1].time_s - first.time_s).abs() < AT_ONCE_S;
        if at_once && roughness_m < SMOOTHNESS_NOISE_M + SMOOTHNESS * feature.position.norm() {
            planar.push(feature);
        }
        segment = rest;
    }
}

/// The axis of a pole, or the ends of a wider surface. The border of a shadow moves with the sensor, so only an end
/// that stands in front of its neighbour counts.
#[inline]
fn push_edges(
    segment: &[TimedPoint],
    before: Option<&TimedPoint>,
    after: Option<&TimedPoint>,
    edges: &mut Vec<Feature>,
) {
    let [first, .., last] = segment else { return };
    let stands_out = |end: &TimedPoint, neighbour: Option<&TimedPoint>| {
        let (Some(neighbour), range_m) = (neighbour, end.position.norm()) else { return false };
        let beyond_m = neighbour.position.norm();
        // No return for two degrees is sky.
        let open = end.position.dot(&neighbour.position) < 0.9994 * range_m * beyond_m;
        range_m < EDGE_RANGE_M && (open || beyond_m > 0.5 + 1.12 * range_m)
    };
    let (first_stands, last_stands) = (stands_out(first, before), stands_out(last, after));
    let width_m = (last.position - first.position).norm();
    if width_m < POLE_WIDTH_M {
        if first_stands && last_stands {
            // Returns from a cylinder lie on average π/4 of its radius before its axis.
            let mut pole = mean(segment, Shape::Line);
            pole.position += pole.position.normalize() * (FRAC_PI_8 * width_m);
            edges.push(pole);
        }
    } else {
        let ends = [(first, first_stands), (last, last_stands)].into_iter().filter(|(_, stands)| *stands);
        edges.extend(ends.map(|(end, _)| Feature { shape: Some(Shape::Line), ..end.into() }));
    }
}
