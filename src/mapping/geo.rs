//! Places a map on the Earth by the GPS fixes in a Velodyne's position packets.

use std::collections::VecDeque;

use nalgebra::Rotation2;
use serde::{Deserialize, Serialize};

use crate::estimator::Refined;
use crate::math::{Pose, Time, Vec2, Vec3, quantile};

/// WGS 84.
const EQUATOR_M: f64 = 6_378_137.0;
const ECCENTRICITY_SQUARED: f64 = 6.694_379_990_14e-3;
/// Fixes are kept this far apart, so that a long stop does not outvote the drive.
const SPACING_M: f64 = 2.0;
/// Beyond this many, every other is dropped.
const MAX_FIXES: usize = 4096;
/// A live pose goes by this many of the newest, since the odometry drifts.
const RECENT_FIXES: usize = 200;
/// A heading takes this many fixes, spread this far from their centre, and mostly within this distance of the track.
const MIN_FIXES: usize = 8;
const MIN_SPREAD_M: f64 = 10.0;
const MAX_MEDIAN_MISS_M: f64 = 10.0;
/// A fix may be this many poses old when it comes.
const TRAIL: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct Georeference {
    /// A point of the map, and its degrees north and east.
    pub anchor: [f64; 2],
    pub latitude_longitude: [f64; 2],
    /// From east to the map's x axis, anticlockwise.
    pub heading_deg: f64,
}

/// East, north and up in the Earth-centred frame, and the point on the ellipsoid.
fn frame_at([latitude, longitude]: [f64; 2]) -> ([Vec3; 3], Vec3) {
    let ((sin, cos), (across, along)) = (latitude.to_radians().sin_cos(), longitude.to_radians().sin_cos());
    let east = Vec3::new(-across, along, 0.0);
    let up = Vec3::new(cos * along, cos * across, sin);
    let radius_m = EQUATOR_M / (1.0 - ECCENTRICITY_SQUARED * sin * sin).sqrt();
    ([east, up.cross(&east), up], Vec3::new(up.x, up.y, up.z * (1.0 - ECCENTRICITY_SQUARED)) * radius_m)
}

fn east_north(origin: [f64; 2], place: [f64; 2]) -> Vec2 {
    let ([east, north, _], centre) = frame_at(origin);
    let offset = frame_at(place).1 - centre;
    Vec2::new(east.dot(&offset), north.dot(&offset))
}

impl Georeference {
    /// Degrees north and east.
    pub fn locate(&self, in_map: &Vec3) -> [f64; 2] {
        let ([east, north, _], centre) = frame_at(self.latitude_longitude);
        let local = Rotation2::new(self.heading_deg.to_radians()) * (in_map.xy() - Vec2::from(self.anchor));
        let point = centre + east * local.x + north * local.y;
        [
            point.z.atan2(point.xy().norm() * (1.0 - ECCENTRICITY_SQUARED)).to_degrees(),
            point.y.atan2(point.x).to_degrees(),
        ]
    }

    /// The same for a map that has been moved.
    pub fn moved(&self, by: &Pose) -> Self {
        let anchor = (by.rotation * Vec2::from(self.anchor).push(0.0) + by.translation.vector).xy().into();
        Self { anchor, heading_deg: self.heading_deg - by.rotation.euler_angles().2.to_degrees(), ..*self }
    }

    /// The least median miss among pairs of fixes, then least squares on the fixes that agree with it.
    pub(super) fn fit(pairs: &[(Vec2, [f64; 2])]) -> Option<Self> {
        let median = |axis: usize| quantile(&mut pairs.iter().map(|pair| pair.1[axis]).collect::<Vec<_>>(), 0.5);
        let origin = [median(0)?, median(1)?];
        let pairs: Vec<(Vec2, Vec2)> =
            pairs.iter().map(|(in_map, place)| (*in_map, east_north(origin, *place))).collect();
        let misses = |(turn, anchor): &(Rotation2<f64>, Vec2)| {
            pairs.iter().map(|(in_map, local)| (turn * (in_map - anchor) - local).norm()).collect::<Vec<_>>()
        };
        let guesses = (0..pairs.len())
            .step_by(pairs.len() / 32 + 1)
            .map(|first| align(&[pairs[first], pairs[(first + pairs.len() / 3) % pairs.len()]]));
        let scored = guesses.filter_map(|guess| Some((quantile(&mut misses(&guess), 0.5)?, guess)));
        let (miss_m, guess) =
            scored.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|(miss_m, _)| *miss_m < MAX_MEDIAN_MISS_M)?;
        let inliers: Vec<_> = pairs
            .iter()
            .zip(misses(&guess))
            .filter(|(_, miss)| *miss <= 3.0 * miss_m + 0.5)
            .map(|(pair, _)| *pair)
            .collect();
        let (turn, anchor) = align(&inliers);
        let centre = inliers.iter().map(|pair| pair.0).sum::<Vec2>() / inliers.len() as f64;
        let spread_m =
            (inliers.iter().map(|pair| (pair.0 - centre).norm_squared()).sum::<f64>() / inliers.len() as f64).sqrt();
        (inliers.len() >= MIN_FIXES && spread_m > MIN_SPREAD_M.max(3.0 * miss_m)).then(|| Self {
            anchor: anchor.into(),
            latitude_longitude: origin,
            heading_deg: turn.angle().to_degrees(),
        })
    }
}

/// The turn from the map to east and north, and the point of the map that lies at their origin.
fn align(pairs: &[(Vec2, Vec2)]) -> (Rotation2<f64>, Vec2) {
    let mean = |part: fn(&(Vec2, Vec2)) -> Vec2| pairs.iter().map(part).sum::<Vec2>() / pairs.len() as f64;
    let (from, to) = (mean(|pair| pair.0), mean(|pair| pair.1));
    let sum: Vec2 = pairs.iter().map(|(a, b)| Vec2::new((a - from).dot(&(b - to)), (a - from).perp(&(b - to)))).sum();
    let turn = Rotation2::new(sum.y.atan2(sum.x));
    (turn, from - turn.inverse() * to)
}

/// Pairs fixes with where the odometry was at their times.
#[derive(Default)]
pub struct Surveyor {
    trail: VecDeque<(Time, Vec3)>,
    fixes: Vec<(Time, u32, Vec3, [f64; 2])>,
}

impl Surveyor {
    /// Returns whether a fix was kept.
    pub fn push(&mut self, refined: &Refined) -> bool {
        self.trail.push_back((refined.time, refined.world_from_body.translation.vector));
        self.trail.drain(..self.trail.len().saturating_sub(TRAIL));
        let Some(fix) = refined.view.as_ref().and_then(|view| view.sweep.fix).filter(|_| self.trail.len() > 1) else {
            return false;
        };
        let later = self.trail.partition_point(|(time, _)| *time < fix.time).clamp(1, self.trail.len() - 1);
        let before = self.trail[later - 1];
        let after = self.trail[later];
        let fraction = fix.time.since(before.0) / after.0.since(before.0);
        let position = before.1.lerp(&after.1, fraction);
        let is_kept = (-1.0..2.0).contains(&fraction)
            && self.fixes.last().is_none_or(|last| (last.2 - position).norm() > SPACING_M);
        if is_kept {
            if self.fixes.len() == MAX_FIXES {
                let recent = self.fixes.split_off(MAX_FIXES - RECENT_FIXES);
                self.fixes = self.fixes.iter().step_by(2).copied().chain(recent).collect();
            }
            self.fixes.push((fix.time, refined.restarts, position, fix.latitude_longitude));
        }
        is_kept
    }

    pub fn recent(&self, map_from_world: &Pose) -> Option<Georeference> {
        let restarts = self.fixes.last()?.1;
        let recent = self.fixes.iter().rev().take(RECENT_FIXES).take_while(|fix| fix.1 == restarts);
        Some(Georeference::fit(&recent.map(|fix| (fix.2.xy(), fix.3)).collect::<Vec<_>>())?.moved(map_from_world))
    }

    pub fn whole(&self, map_from_world: impl Fn(Time, u32) -> Pose) -> Option<Georeference> {
        let in_map = |(time, restarts, position, place): &(Time, u32, Vec3, [f64; 2])| {
            ((map_from_world(*time, *restarts) * Pose::from(*position)).translation.vector.xy(), *place)
        };
        Georeference::fit(&self.fixes.iter().map(in_map).collect::<Vec<_>>())
    }
}
