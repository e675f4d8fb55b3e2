//! The sliding window of Tang 2018, 2.5: sweeps of the unlocked states are matched to those of the locked ones.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::estimation::lidar::Scan;
use crate::estimation::lidar::keypoints::Locked;
use crate::estimation::math::{Time, Trajectory, Vec3};

const LOCKED_STATES: usize = 3;

#[derive(Clone)]
pub struct Steam {
    pub locked: Arc<Locked>,
    /// The keypoints of each locked state, in the world.
    states: VecDeque<Arc<[Vec3]>>,
    unlocked: Vec<Arc<Scan>>,
}

impl Steam {
    pub fn new(first: &Scan, path: &dyn Trajectory) -> Self {
        let points: Arc<[Vec3]> = first.place(path).iter().map(|placed| placed.in_world).collect();
        Self { locked: Arc::new(Locked::new(points.iter().copied())), states: [points].into(), unlocked: Vec::new() }
    }

    pub fn points(&self) -> Vec<Vec3> {
        self.states.iter().flat_map(|points| points.iter().copied()).collect()
    }

    /// `path` must cover all unlocked sweeps.
    pub fn keep(&mut self, scan: Scan, path: &dyn Trajectory, locked_until: Time) {
        let is_locked = scan.span.middle() <= locked_until;
        self.unlocked.push(Arc::new(scan));
        if is_locked {
            let mut points = Vec::new();
            for scan in self.unlocked.drain(..) {
                points.extend(scan.place(path).iter().map(|placed| placed.in_world));
            }
            self.states.push_back(points.into());
            self.states.drain(..self.states.len().saturating_sub(LOCKED_STATES));
            self.locked = Arc::new(Locked::new(self.states.iter().rev().flat_map(|points| points.iter().copied())));
        }
    }
}
