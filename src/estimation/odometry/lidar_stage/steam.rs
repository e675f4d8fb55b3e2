//! The sliding window of Tang 2018, 2.4: the sweeps of the unlocked states are matched to those of the locked ones,
//! all of them again with each new sweep.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::estimation::lidar::keypoints::Locked;
use crate::estimation::lidar::{Match, Matcher, Scan};
use crate::estimation::math::{Time, Trajectory, Vec3};
use crate::estimation::motion::prediction::PredictedPath;

/// The thesis has three, as the most that it could afford. Each laser puts the ground a few millimetres too high or too
/// low, which a match between two lasers takes for pitch. For each metre, that error falls as the window grows.
const LOCKED_STATES: usize = 12;

#[derive(Clone)]
pub struct Steam {
    locked: Arc<Locked>,
    /// The keypoints of each locked state, in the world.
    states: VecDeque<Arc<[Vec3]>>,
    unlocked: Vec<Unlocked>,
}

#[derive(Clone)]
struct Unlocked {
    scan: Arc<Scan>,
    /// As the last window that covered it had them. After a gap, the next window does not.
    in_world: Arc<[Vec3]>,
}

impl Steam {
    pub fn new(first: &Scan, path: &dyn Trajectory) -> Self {
        let points = in_world(first, path);
        Self { locked: Arc::new(Locked::new(points.iter().copied())), states: [points].into(), unlocked: Vec::new() }
    }

    pub fn register(&self, matcher: &Matcher, scan: &Scan, mut path: PredictedPath, slack_m: f64) -> Match {
        let covered = self.unlocked.iter().filter(|one| path.reaches_back_to(one.scan.span.middle()));
        let earlier: Vec<Arc<Scan>> = covered.map(|one| one.scan.clone()).collect();
        matcher.register_with(&earlier, scan, &*self.locked, &mut path, slack_m)
    }

    pub fn points(&self) -> Vec<Vec3> {
        self.states.iter().flat_map(|points| points.iter().copied()).collect()
    }

    /// The sweeps up to `locked_until` become a locked state.
    pub fn keep(&mut self, scan: Scan, path: &PredictedPath, locked_until: Time) {
        for one in self.unlocked.iter_mut().filter(|one| path.reaches_back_to(one.scan.span.middle())) {
            one.in_world = in_world(&one.scan, path);
        }
        self.unlocked.push(Unlocked { in_world: in_world(&scan, path), scan: Arc::new(scan) });
        let count = self.unlocked.partition_point(|one| one.scan.span.middle() <= locked_until);
        if count > 0 {
            self.states.push_back(self.unlocked.drain(..count).flat_map(|one| one.in_world.to_vec()).collect());
            self.states.drain(..self.states.len().saturating_sub(LOCKED_STATES));
            // The oldest keypoints come first, since they give the longest baseline.
            self.locked = Arc::new(Locked::new(self.states.iter().flat_map(|points| points.iter().copied())));
        }
    }
}

fn in_world(scan: &Scan, path: &dyn Trajectory) -> Arc<[Vec3]> {
    scan.place(path).iter().map(|placed| placed.in_world).collect()
}
