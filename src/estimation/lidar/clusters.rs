//! Features of a lidar with no rings: the means of points that follow each other closely in both time and space.

use super::feature::{AT_ONCE_S, Feature};
use super::rings::TimedPoint;

/// A cluster is looked for among this many points after its first. Lidars fire up to six lasers in turn.
const WINDOW: usize = 12;
/// Its points lie this near to the first, plus this share of their range.
const RADIUS_M: f32 = 0.06;
const RADIUS_SHARE: f32 = 0.02;
/// A lone point is of a surface if another lies within this share of its range. Otherwise it is snow, rain or dust.
const COMPANY_SHARE: f32 = 0.15;

/// `points` are in the order of their firing. Lone ones beyond `far_m` are kept, since beams are sparse there.
pub fn clusters(points: &[TimedPoint], far_m: f32, features: &mut Vec<Feature>) {
    // Bit i says that the point i places on is in a cluster already.
    let mut taken = 0u32;
    for (index, first) in points.iter().enumerate() {
        taken >>= 1;
        if taken & 1 == 1 {
            continue;
        }
        let range_m = first.position.norm();
        let radius_m = RADIUS_M + RADIUS_SHARE * range_m;
        let mut sum = Feature::from(first);
        for (later, point) in points[index..].iter().enumerate().take(WINDOW).skip(1) {
            let is_near = (point.position - first.position).norm_squared() < radius_m * radius_m;
            if is_near && taken >> later & 1 == 0 && (point.time_s - first.time_s).abs() < AT_ONCE_S {
                taken |= 1 << later;
                sum.position += point.position;
                sum.time_s += point.time_s;
                sum.returns += 1.0;
            }
        }
        let around = &points[index.saturating_sub(WINDOW)..points.len().min(index + WINDOW)];
        let company =
            || around.iter().filter(|other| (other.position - first.position).norm() < COMPANY_SHARE * range_m).count();
        if sum.returns > 1.0 || range_m > far_m || company() > 2 {
            let Feature { position, time_s, returns, .. } = sum;
            features.push(Feature {
                position: position / returns,
                time_s: time_s / returns,
                returns,
                shape: None,
                origin: 0,
                scan_line: None,
            });
        }
    }
}
