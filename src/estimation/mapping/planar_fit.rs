//! Lays a level track, as it is, over its fixes.

use itertools::Itertools;
use nalgebra::Rotation2;

use super::georeference::Georeference;
use crate::estimation::math::earth::Geodetic;
use crate::estimation::math::kabsch::best_turn;
use crate::estimation::math::{Vec2, least_by, quantile};

/// Metre-level fixes show a heading once they are spread this far from their centre.
pub const SPREAD_M: f64 = 10.0;
/// It also takes this many, mostly within this distance of the track.
const MIN_FIXES: usize = 8;
const MAX_MEDIAN_MISS_M: f64 = 10.0;

/// The least median miss among pairs of fixes, then least squares on the fixes that agree with it.
pub fn fit(fixes: &[MappedFix], min_spread_m: f64) -> Option<Georeference> {
    let median = |axis: usize| quantile(&mut fixes.iter().map(|fix| fix.latitude_longitude[axis]).collect_vec(), 0.5);
    let origin = Geodetic::on_ellipsoid([median(0)?, median(1)?]);
    let tie = |fix: &MappedFix| Tie {
        in_map: fix.in_map,
        east_north: origin.enu_of(&Geodetic::on_ellipsoid(fix.latitude_longitude)).xy(),
    };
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
    (inliers.len() >= MIN_FIXES && spread_m > min_spread_m.max(3.0 * miss_m)).then(|| Georeference {
        anchor: anchor.into(),
        latitude_longitude: origin.latitude_longitude,
        heading_deg: turn.angle().to_degrees(),
        height_m: None,
        up: None,
    })
}

/// A fix, and where in the map the body was at its time.
pub struct MappedFix {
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
        let turn = best_turn(ties.iter().map(|tie| [tie.in_map - from, tie.east_north - to]));
        Self { turn, anchor: from - turn.inverse() * to }
    }

    fn miss_m(&self, tie: &Tie) -> f64 {
        (self.turn * (tie.in_map - self.anchor) - tie.east_north).norm()
    }
}
