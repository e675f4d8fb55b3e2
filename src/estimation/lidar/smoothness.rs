//! LOAM's edge and planar points: the roughest and the smoothest of each subregion of a scan (Zhang 2017, 4.4.1).

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::{Range, RangeInclusive};

use super::feature::{AT_ONCE_S, Feature};
use super::features::is_linked;
use super::rings::{Rings, TimedPoint};
use crate::estimation::local_map::Shape;
use crate::estimation::math::{Vec3f, quantile};

/// The set S of a point reaches this far to each side of it, and has so many points there.
const SIDE_RAD: f32 = 1.25f32.to_radians();
const SIDE_POINTS: RangeInclusive<usize> = 2..=5;
/// Edge points are rougher than this, and planar points smoother.
const THRESHOLD: f32 = 5e-3;
/// A scan has four subregions, and more if it is far longer than a spinning lidar's.
const SUBREGIONS: usize = 4;
const SUBREGION_POINTS: usize = 450;
/// The cosine of 10°. A surface that is nearer than that to the beam gives unreliable points.
const PARALLEL: f32 = 0.9848;

/// The most points that a subregion gives.
#[derive(Clone, Copy)]
pub struct Quota {
    edges: usize,
    planar: usize,
}

impl Quota {
    pub const ODOMETRY: Self = Self { edges: 2, planar: 4 };
    /// Ten times as many (Zhang 2017, 4.5).
    pub const MAPPING: Self = Self { edges: 20, planar: 40 };
}

/// `None` if the points are in no order along scans, so that their smoothness says nothing.
pub fn select(rings: &Rings, quota: Quota) -> Option<Vec<Feature>> {
    let mut features = Vec::new();
    let mut linked = 0;
    let mut total = 0;
    let side = side_of(rings);
    for (points, number) in
        rings.iter().zip(0..=u16::MAX).filter(|(points, _)| rings.count() > 1 && points.len() > 2 * side)
    {
        let mut line = ScanLine::new(points, number, side);
        let inner = points.len() - 2 * side;
        let count = SUBREGIONS.max(inner / SUBREGION_POINTS);
        for part in 0..count {
            line.pick(side + inner * part / count..side + inner * (part + 1) / count, quota, &mut features);
        }
        linked += line.is_linked.iter().filter(|is_linked| **is_linked).count();
        total += points.len();
    }
    (4 * linked > total).then_some(features)
}

/// How many points S has on each side, by the usual step between two firings.
fn side_of(rings: &Rings) -> usize {
    let pairs = rings.iter().flat_map(|points| points.array_windows().step_by(97));
    let step = |[a, b]: &[TimedPoint; 2]| a.position.normalize().cross(&b.position.normalize()).norm();
    let step_rad = quantile(&mut pairs.map(step).collect::<Vec<_>>(), 0.5).unwrap_or(0.0);
    ((SIDE_RAD / step_rad).round() as usize).clamp(*SIDE_POINTS.start(), *SIDE_POINTS.end())
}

struct ScanLine<'a> {
    points: &'a [TimedPoint],
    number: u16,
    side: usize,
    /// Whether each point lies on one surface with the next.
    is_linked: Vec<bool>,
    /// It borders an occluded region, or a point beside it has been selected.
    is_barred: Vec<bool>,
}

impl<'a> ScanLine<'a> {
    fn new(points: &'a [TimedPoint], number: u16, side: usize) -> Self {
        let is_linked: Vec<bool> = points.array_windows().map(|[a, b]| is_linked(&a.position, &b.position)).collect();
        let mut is_barred = vec![false; points.len()];
        // The border of a shadow moves with the sensor, so the far side of a gap is no edge.
        for before in (0..is_linked.len()).filter(|before| !is_linked[*before]) {
            let after = before + 1;
            let far_side = if points[before].position.norm_squared() > points[after].position.norm_squared() {
                after.saturating_sub(side)..after
            } else {
                after..points.len().min(after + side)
            };
            is_barred[far_side].fill(true);
        }
        Self { points, number, side, is_linked, is_barred }
    }

    /// Eq. 4.1.
    fn smoothness(&self, index: usize) -> f32 {
        let set = &self.points[index - self.side..=index + self.side];
        let point = self.points[index].position;
        let mean = set.iter().map(|other| other.position).sum::<Vec3f>() / set.len() as f32;
        (point - mean).norm() / point.norm()
    }

    /// Whether the surface runs on along the beam to both sides of the point. At a thin pole it turns back.
    fn is_parallel_to_beam(&self, index: usize) -> bool {
        let [before, point, after] =
            [index - self.side, index, index + self.side].map(|index| self.points[index].position);
        let [coming, going] = [point - before, after - point].map(|side| side.normalize().dot(&point.normalize()));
        coming.min(going) > PARALLEL || coming.max(going) < -PARALLEL
    }

    fn pick(&mut self, subregion: Range<usize>, quota: Quota, features: &mut Vec<Feature>) {
        let mut rough = Vec::new();
        let mut smooth = Vec::new();

        for index in subregion.filter(|index| !self.is_barred[*index]) {
            // The bits of a positive number sort as it does.
            match self.smoothness(index) {
                c if c > THRESHOLD => rough.push((c.to_bits(), index)),
                c => smooth.push(Reverse((c.to_bits(), index))),
            }
        }
        let mut rough = BinaryHeap::from(rough);
        let mut smooth = BinaryHeap::from(smooth);
        let roughest = std::iter::from_fn(|| rough.pop().map(|(_, index)| index));
        features.extend(roughest.filter_map(|index| self.take(index, Shape::Line)).take(quota.edges));
        let smoothest = std::iter::from_fn(|| smooth.pop().map(|Reverse((_, index))| index));
        features.extend(smoothest.filter_map(|index| self.take(index, Shape::Plane)).take(quota.planar));
    }

    /// The point, unless it is excluded. Its neighbours on the same surface are barred from then on.
    fn take(&mut self, index: usize, shape: Shape) -> Option<Feature> {
        let is_at_once =
            (self.points[index + self.side].time_s - self.points[index - self.side].time_s).abs() < AT_ONCE_S;
        if self.is_barred[index] || !is_at_once || self.is_parallel_to_beam(index) {
            return None;
        }
        let before = self.is_linked[index - self.side..index].iter().rev().take_while(|is_linked| **is_linked).count();
        let after = self.is_linked[index..index + self.side].iter().take_while(|is_linked| **is_linked).count();
        self.is_barred[index - before..=index + after].fill(true);
        Some(Feature { shape: Some(shape), scan_line: Some(self.number), ..Feature::from(&self.points[index]) })
    }
}
