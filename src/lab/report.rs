//! A trajectory on a report's page, with its errors if the truth is known.

use super::metrics::{PosePair, alignment, pair_by_time, score};
use crate::estimation::math::{Poses, Time, Vec3};
use crate::formats::page::{Page, Series};

const MAX_PATH_POINTS: usize = 20_000;

/// The page's points must have been set.
pub fn add_trajectory(page: &mut Page, poses: &Poses, truth: Option<&Poses>) {
    let stride = poses.poses.len() / MAX_PATH_POINTS + 1;
    page.set_path(poses.poses.iter().step_by(stride).map(|pose| pose.translation.vector));
    let Some(truth) = truth else { return };
    let Ok(score) = score(poses, truth) else { return };
    page.fact("path", format_args!("{:.1} m", score.path_m));
    if let Some(percent) = score.drift_percent {
        page.fact("drift", format_args!("{percent:.3} %"));
    }
    page.fact("absolute error", format_args!("{:.3} m RMS", score.absolute_m));
    let (times, pairs): (Vec<Time>, Vec<PosePair>) = pair_by_time(poses, truth).unzip();
    let estimate_from_truth = alignment(&pairs).inverse();
    let true_position = |pair: &PosePair| (estimate_from_truth * pair.truth).translation.vector;
    page.set_truth(pairs.iter().step_by(stride).map(true_position));
    let series = |name: &str, size: fn(Vec3) -> f64| {
        let errors = pairs.iter().map(|pair| size(pair.estimate.translation.vector - true_position(pair)));
        Series { name: name.into(), values: times.iter().copied().zip(errors).collect() }
    };
    page.chart(
        "Error against the truth, m",
        vec![series("level", |miss| miss.xy().norm()), series("height", |miss| miss.z)],
    );
}
