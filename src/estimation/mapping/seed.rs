//! A first guess of where a stretch of track lies on the Earth.

use itertools::Itertools;

use super::georeference::Georeference;
use super::planar_fit::{self, MappedFix, SPREAD_M};
use super::track::TrackedFix;
use crate::estimation::math::{Pose, quantile, se3};

/// Fixes show a heading once they are spread over this many of their standard deviations, and this far at least.
const SPREAD_SIGMAS: f64 = 10.0;
const MIN_SPREAD_M: f64 = 1.0;
/// Where a stretch has drifted too far to fit its fixes whole, it is first placed by this many in a row.
const SEED_FIXES: usize = 100;

/// The place of the odometry's world, as `levelling` turns it. `None` if the fixes show no heading.
pub fn seed(fixes: &[&TrackedFix], levelling: &Pose) -> Option<Georeference> {
    let in_level = |one: &TrackedFix| se3::transform(levelling, &one.antenna_in_world);
    let sigma_m = quantile(&mut fixes.iter().map(|one| one.fix.sigma_m).collect_vec(), 0.5)?;
    let spread_m = (SPREAD_SIGMAS * sigma_m).clamp(MIN_SPREAD_M, SPREAD_M);
    // A long stop must not outvote the drive.
    let is_near =
        |kept: &&TrackedFix, one: &&TrackedFix| (kept.antenna_in_world - one.antenna_in_world).norm() < spread_m / 5.0;
    let spaced = fixes.iter().copied().dedup_by(is_near).collect_vec();
    [&spaced[..]].into_iter().chain(spaced.chunks(SEED_FIXES)).find_map(|fixes| {
        let mapped = |one: &&TrackedFix| MappedFix {
            in_map: in_level(one).xy(),
            latitude_longitude: one.fix.latitude_longitude,
        };
        let level = planar_fit::fit(&fixes.iter().map(mapped).collect_vec(), spread_m)?;
        let heights_m = fixes.iter().filter_map(|one| Some(one.fix.height?.metres - in_level(one).z));
        Some(Georeference { height_m: quantile(&mut heights_m.collect_vec(), 0.5), ..level })
    })
}
