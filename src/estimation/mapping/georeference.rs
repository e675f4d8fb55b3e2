//! Places a map on the Earth by GNSS fixes.

use itertools::Itertools;
use nalgebra::Rotation2;
use serde::{Deserialize, Serialize};

use crate::estimation::math::{Pose, Vec2, Vec3, least_by, quantile, se3};

/// WGS 84.
const EQUATOR_M: f64 = 6_378_137.0;
const ECCENTRICITY_SQUARED: f64 = 6.694_379_990_14e-3;
/// A heading takes this many fixes, spread this far from their centre, and mostly within this distance of the track.
const MIN_FIXES: usize = 8;
const MIN_SPREAD_M: f64 = 10.0;
const MAX_MEDIAN_MISS_M: f64 = 10.0;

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
    let (_, point) = frame_at(place);
    let offset = point - centre;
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
        let anchor = se3::transform(by, &Vec2::from(self.anchor).push(0.0)).xy().into();
        Self { anchor, heading_deg: self.heading_deg - se3::yaw(&by.rotation).to_degrees(), ..*self }
    }

    /// The least median miss among pairs of fixes, then least squares on the fixes that agree with it.
    pub(super) fn fit(fixes: &[MappedFix]) -> Option<Self> {
        let median =
            |axis: usize| quantile(&mut fixes.iter().map(|fix| fix.latitude_longitude[axis]).collect_vec(), 0.5);
        let origin = [median(0)?, median(1)?];
        let tie = |fix: &MappedFix| Tie { in_map: fix.in_map, east_north: east_north(origin, fix.latitude_longitude) };
        let ties: Vec<Tie> = fixes.iter().map(tie).collect();
        let median_miss_m = |guess: &PlanarFit| {
            quantile(&mut ties.iter().map(|tie| guess.miss_m(tie)).collect_vec(), 0.5).unwrap_or(f64::MAX)
        };
        let guesses = (0..ties.len())
            .step_by(ties.len() / 32 + 1)
            .map(|first| PlanarFit::of(&[ties[first], ties[(first + ties.len() / 3) % ties.len()]]));
        let guess = least_by(guesses, median_miss_m)?;
        let miss_m = Some(median_miss_m(&guess)).filter(|miss_m| *miss_m < MAX_MEDIAN_MISS_M)?;
        let inliers: Vec<Tie> = ties.iter().filter(|tie| guess.miss_m(tie) <= 3.0 * miss_m + 0.5).copied().collect();
        let PlanarFit { turn, anchor } = PlanarFit::of(&inliers);
        let count = inliers.len() as f64;
        let centre = inliers.iter().map(|tie| tie.in_map).sum::<Vec2>() / count;
        let spread_m = (inliers.iter().map(|tie| (tie.in_map - centre).norm_squared()).sum::<f64>() / count).sqrt();
        (inliers.len() >= MIN_FIXES && spread_m > MIN_SPREAD_M.max(3.0 * miss_m)).then(|| Self {
            anchor: anchor.into(),
            latitude_longitude: origin,
            heading_deg: turn.angle().to_degrees(),
        })
    }
}

/// A fix, and where in the map the body was at its time.
pub(super) struct MappedFix {
    pub in_map: Vec2,
    pub latitude_longitude: [f64; 2],
}

/// The same with the fix in metres from an origin.
#[derive(Clone, Copy)]
struct Tie {
    in_map: Vec2,
    east_north: Vec2,
}

/// The turn from the map to east and north, and the point of the map that lies at their origin.
struct PlanarFit {
    turn: Rotation2<f64>,
    anchor: Vec2,
}

impl PlanarFit {
    fn of(ties: &[Tie]) -> Self {
        let mean = |part: fn(&Tie) -> Vec2| ties.iter().map(part).sum::<Vec2>() / ties.len() as f64;
        let (from, to) = (mean(|tie| tie.in_map), mean(|tie| tie.east_north));
        let cosine_and_sine = |tie: &Tie| {
            let (a, b) = (tie.in_map - from, tie.east_north - to);
            Vec2::new(a.dot(&b), a.perp(&b))
        };
        let sum: Vec2 = ties.iter().map(cosine_and_sine).sum();
        let turn = Rotation2::new(sum.y.atan2(sum.x));
        Self { turn, anchor: from - turn.inverse() * to }
    }

    fn miss_m(&self, tie: &Tie) -> f64 {
        (self.turn * (tie.in_map - self.anchor) - tie.east_north).norm()
    }
}
