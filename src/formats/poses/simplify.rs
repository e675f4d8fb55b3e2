//! Leaves out the points of a line that add nothing to its shape (Douglas and Peucker).

use crate::estimation::math::{Vec3, least_by};

/// A line is simplified in pieces of this many points, so that the time grows no faster than its length.
const PIECE: usize = 1024;

/// The indices of the points to keep, in order, so that no other is farther than `tolerance_m` from the line.
pub fn simplified(points: &[Vec3], tolerance_m: f64) -> Vec<usize> {
    let Some(last) = points.len().checked_sub(1) else { return Vec::new() };
    let mut kept = vec![0];
    // The points that the line has yet to reach, the nearest last.
    let mut ahead: Vec<usize> = (1..=last).rev().step_by(PIECE).collect();
    let mut start = 0;
    while let Some(&end) = ahead.last() {
        let off_m = |index: &usize| distance_m(&points[*index], &points[start], &points[end]);
        match least_by(start + 1..end, |index| -off_m(index)).filter(|index| off_m(index) > tolerance_m) {
            Some(farthest) => ahead.push(farthest),
            None => {
                ahead.pop();
                kept.push(end);
                start = end;
            }
        }
    }
    kept
}

fn distance_m(point: &Vec3, start: &Vec3, end: &Vec3) -> f64 {
    let along = end - start;
    let share = ((point - start).dot(&along) / along.norm_squared().max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
    (point - start - along * share).norm()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn corners_and_turning_points_stay_and_stops_and_straights_go() {
        let points = [[0, 0], [0, 0], [1, 0], [2, 0], [2, 1], [2, 5], [2, 3], [2, 2]];
        assert_eq!(simplified(&points.map(|[x, y]| Vec3::new(x.into(), y.into(), 0.0)), 0.1), [0, 3, 5, 7]);
        assert!(simplified(&[], 0.1).is_empty());
    }
}
