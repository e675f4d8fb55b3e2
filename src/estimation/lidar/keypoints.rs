//! Keypoints by normalised intensity and planarity, and their matching (Tang 2018, 2.2 and 2.3).

use super::cloud::Cloud;
use super::feature::Feature;
use super::features;
use super::rings::{RangeGate, Rings, TimedPoint};
use super::sliced::PlacedFeature;
use super::targets::{Correspondence, Geometry, Target};
use super::thinning::thin_to;
use crate::estimation::local_map::{MIN_INCIDENCE, Shape};
use crate::estimation::math::spread::Spread;
use crate::estimation::math::{Vec3, Vec3f, quantile};
use crate::estimation::measurement::Sweep;

/// Planarity is judged on a cloud thinned to this many points, of which this share is kept. For a 32-laser lidar that
/// is about as many as the thesis's 3 % of the dense cloud.
const CANDIDATES: usize = 2500;
const FLAT_SHARE: f64 = 0.6;
/// The thesis's percentile of `I r²`, and how many of the points above it are kept.
const BRIGHT_SHARE: f64 = 0.03;
const BRIGHT: usize = 300;
/// Enough to reach past a point's own ring, in one sweep and in the locked ones.
const CANDIDATE_NEIGHBOURS: usize = 20;
const NEIGHBOURS: usize = 12;
/// The locked sweeps are thinned too, or at rest the neighbours of a point would all be its own repeats.
const LOCKED_POINTS: usize = 8000;
const NEIGHBOURHOOD_M: f32 = 3.0;
const MATCH_RADIUS_M: f32 = 1.5;
const SLENDERNESS: f32 = 10.0;
/// The noise of a distance to a plane.
const PLANE_M: f32 = 0.03;
/// That of a distance to a point is far more than the points' spacing, since all those of one ring err alike: they
/// pull it back onto where a ring was before.
const POINT_M: f32 = 2.0;

/// Those that were chosen for their intensity have no shape.
pub fn select(sweep: &Sweep, rings: &Rings) -> Vec<Feature> {
    let mut candidates = features::extract(rings, CANDIDATES);
    candidates.retain(|feature| !feature.is_edge());
    let cloud = Cloud::new(candidates.iter().map(|feature| feature.position.cast()));
    let planarity = |feature: &Feature| {
        let around = cloud.offsets(&feature.position.cast(), CANDIDATE_NEIGHBOURS, NEIGHBOURHOOD_M);
        let [least, middle, most] = Spread::of(&around).variances;
        // No surface is thinner than the range noise, and the neighbours along one ring show no plane.
        if middle > 0.02 * most { (least + middle + most) / (least + 1e-4) } else { 0.0 }
    };
    let planar = |feature: &Feature| (planarity(feature), Feature { shape: Some(Shape::Plane), ..*feature });
    let mut keypoints = highest(candidates.iter().map(planar).collect(), FLAT_SHARE);

    let gate = RangeGate::of(sweep);
    let returns = sweep.points.iter().filter(|point| gate.admits(&point.position, point.time_s)).map(|point| {
        let feature = Feature::from(&TimedPoint { position: point.position, time_s: point.time_s });
        (point.intensity * point.position.norm_squared(), Feature { shape: None, ..feature })
    });
    let bright = highest(returns.collect(), BRIGHT_SHARE);
    keypoints.extend(thin_to(bright, BRIGHT, rings.median_range_m, |feature| feature.position));
    keypoints
}

fn highest(scored: Vec<(f32, Feature)>, share: f64) -> Vec<Feature> {
    let mut scores: Vec<f32> = scored.iter().map(|(score, _)| *score).filter(|score| score.is_finite()).collect();
    let threshold = quantile(&mut scores, 1.0 - share).unwrap_or(0.0);
    scored.into_iter().filter(|(score, _)| *score > threshold).map(|(_, feature)| feature).collect()
}

/// The keypoints of the locked states, each with its normal if it lies on a plane.
pub struct Locked {
    cloud: Cloud,
    normals: Vec<Option<Vec3f>>,
}

impl Locked {
    /// Of two keypoints in one place, the first is kept.
    pub fn new(in_world: impl Iterator<Item = Vec3>) -> Self {
        let points: Vec<Vec3> = in_world.collect();
        let origin = points.first().copied().unwrap_or_default();
        let cloud = Cloud::new(thin_to(points, LOCKED_POINTS, 15.0, |point| (point - origin).cast()).into_iter());
        let normal = |point: Vec3| {
            let around = cloud.offsets(&point, NEIGHBOURS, NEIGHBOURHOOD_M);
            Spread::of(&around).normal(SLENDERNESS).filter(|_| around.len() >= NEIGHBOURS / 2)
        };
        Self { normals: cloud.points().map(normal).collect(), cloud }
    }
}

impl Target for Locked {
    /// Eq. 2.16, weighed by eq. 2.4 if the keypoint is planar and its match lies on a plane. The bright ones are mostly
    /// far, where a few points on one ring pass for a plane.
    fn correspondence(&self, placed: &PlacedFeature) -> Option<Correspondence> {
        let (index, offset) = self.cloud.nearest(&placed.in_world, MATCH_RADIUS_M)?;
        let normal = self.normals[index].filter(|_| placed.feature.shape == Some(Shape::Plane));
        let (geometry, noise_m) = match normal.filter(|normal| normal.dot(&placed.beam).abs() > MIN_INCIDENCE) {
            Some(normal) => (Geometry::Plane { normal }, PLANE_M),
            None => (Geometry::Point, POINT_M),
        };
        Some(Correspondence { offset, geometry, variance: noise_m * noise_m })
    }
}
