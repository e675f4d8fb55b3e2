//! A trajectory on a report's page, with its fixes, and its errors if the truth is known.

use super::metrics::{PosePair, alignment, pair_by_time, score};
use crate::estimation::aids::FixVerdict;
use crate::estimation::mapping::georeference::Georeference;
use crate::estimation::math::{Poses, Time};
use crate::estimation::odometry::Refined;
use crate::formats::page::{Chart, Page, RunClock, Scale, Series, Trace};

const MAX_PATH_POINTS: usize = 20_000;
/// Of each verdict. More would only cover each other.
const MAX_SHOWN_FIXES: usize = 5000;

/// The page's points must have been set.
pub fn add_trajectory(page: &mut Page, poses: &Poses, truth: Option<&Poses>) {
    let stride = poses.poses.len() / MAX_PATH_POINTS + 1;
    let places = poses.times.iter().zip(&poses.poses).map(|(time, pose)| (*time, pose.translation.vector));
    page.set_path(places.step_by(stride));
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
    let mut clock = RunClock::default();
    let [mut level, mut height] = [Series::default(), Series::default()];
    for (time, pair) in times.into_iter().map(|time| clock.follow(time)).zip(&pairs) {
        let error = pair.estimate.translation.vector - true_position(pair);
        level.push(time, error.xy().norm());
        height.push(time, error.z);
    }
    let lines = vec![("level".into(), Trace::Peak, &level), ("height".into(), Trace::Range, &height)];
    page.chart(
        "",
        Chart { title: "Error against the truth", quantity: "error", unit: "m", scale: Scale::Linear, lines },
    );
}

/// `poses` are those of `refined`, in the map. Each fix is drawn as high as its pose, since not all have a height.
pub fn add_fixes(page: &mut Page, refined: &[Refined], poses: &Poses, place: Option<&Georeference>) {
    let with_verdict = |verdict: FixVerdict| {
        let along = refined.iter().zip(&poses.poses);
        let all = along.flat_map(|(one, pose)| one.fixes.iter().map(move |judged| (judged, pose)));
        all.filter(move |(judged, _)| judged.verdict == verdict)
    };
    let [used, rejected, unchecked] =
        [FixVerdict::Used, FixVerdict::Rejected, FixVerdict::Unchecked].map(|verdict| with_verdict(verdict).count());
    if used + rejected + unchecked == 0 {
        return;
    }
    page.fact("GNSS fixes", format_args!("{used} used, {rejected} rejected, {unchecked} while finding north"));
    let Some(place) = place else { return };
    let shown = |verdict: FixVerdict| {
        let thinned = with_verdict(verdict).step_by(with_verdict(verdict).count() / MAX_SHOWN_FIXES + 1);
        thinned.map(|(judged, pose)| place.in_map(judged.fix.latitude_longitude, &pose.translation.vector))
    };
    page.set_used_fixes(shown(FixVerdict::Unchecked).chain(shown(FixVerdict::Used)));
    page.set_rejected_fixes(shown(FixVerdict::Rejected));
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::estimation::aids::JudgedFix;
    use crate::estimation::math::{Pose, Vec3};
    use crate::estimation::measurement::GnssFix;

    #[test]
    fn fixes_are_counted_by_verdict_and_drawn_where_they_claim_to_be() {
        let place = Georeference {
            anchor: [0.0; 2],
            latitude_longitude: [47.0, 8.0],
            heading_deg: 70.0,
            height_m: None,
            up: None,
        };
        let judged = |verdict, x_m: f64| {
            let latitude_longitude = place.locate(&Vec3::new(x_m, 0.0, 0.0)).latitude_longitude;
            let fix = GnssFix { time: Time(0), latitude_longitude, sigma_m: 1.0, height: None };
            JudgedFix { fix, antenna_m: Vec3::zeros(), verdict }
        };
        let fixes =
            vec![judged(FixVerdict::Used, 1.005), judged(FixVerdict::Rejected, 8.005), judged(FixVerdict::Used, 2.005)];
        let refined = [Refined { fixes, ..Refined::new(Time(0), Pose::identity(), 0) }];
        let shown = |place: Option<&Georeference>| {
            let mut page = Page::default();
            add_fixes(&mut page, &refined, &Poses { times: vec![Time(0)], poses: vec![Pose::identity()] }, place);
            serde_json::from_str::<Value>(&page.to_json()).unwrap()
        };
        let page = shown(Some(&place));
        assert_eq!(page["facts"], json!([["GNSS fixes", "2 used, 1 rejected, 0 while finding north"]]));
        assert_eq!(
            [&page["used_fixes"], &page["rejected_fixes"]],
            [&json!([100, 0, 0, 200, 0, 0]), &json!([800, 0, 0])]
        );
        assert_eq!([&shown(None)["facts"], &shown(None)["used_fixes"]], [&page["facts"], &json!([])]);
    }
}
