//! Pairs the fixes that a lidar passes on with where the odometry was at their times.

use std::collections::VecDeque;

use itertools::Itertools;

use super::corrections::Corrections;
use super::georeference::Georeference;
use super::planar_fit::{self, MappedFix, SPREAD_M};
use crate::estimation::math::{Pose, Time, TimedPose, Vec3, se3};
use crate::estimation::measurement::GnssFix;
use crate::estimation::odometry::Refined;

/// Fixes are kept this far apart, so that a long stop does not outvote the drive.
const SPACING_M: f64 = 2.0;
/// Beyond this many, every other is dropped.
const MAX_FIXES: usize = 4096;
/// A live pose goes by this many of the newest, since the odometry drifts.
const RECENT_FIXES: usize = 200;
/// A fix may be this many poses old when it comes, and this many fixes may wait for their poses.
const TRAIL: usize = 64;
const MAX_WAITING: usize = 256;

#[derive(Default)]
pub struct Surveyor {
    trail: VecDeque<TimedPose>,
    /// Fixes that the refined poses have yet to reach.
    waiting: VecDeque<GnssFix>,
    paired: Vec<PairedFix>,
}

#[derive(Clone, Copy)]
struct PairedFix {
    fix: GnssFix,
    restarts: u32,
    in_world: Vec3,
}

impl Surveyor {
    pub fn push_fix(&mut self, fix: GnssFix) {
        self.waiting.push_back(fix);
        self.waiting.drain(..self.waiting.len().saturating_sub(MAX_WAITING));
    }

    /// Returns whether a fix was kept. None is while the sweeps are not believed.
    pub fn push_pose(&mut self, refined: &Refined) -> bool {
        self.trail.push_back(TimedPose { time: refined.time, pose: refined.world_from_body });
        self.trail.drain(..self.trail.len().saturating_sub(TRAIL));
        let (reached, waiting): (VecDeque<_>, _) = self.waiting.iter().partition(|fix| fix.time <= refined.time);
        self.waiting = waiting;
        let mut is_kept = false;
        for fix in reached {
            if let Some(in_world) = self.position_at(fix.time).filter(|_| refined.view.is_some()) {
                is_kept |= self.keep(PairedFix { fix, restarts: refined.restarts, in_world });
            }
        }
        is_kept
    }

    /// Between two poses of the trail, or up to one step beyond it.
    fn position_at(&self, time: Time) -> Option<Vec3> {
        let later = self.trail.partition_point(|known| known.time < time).max(1);
        let (before, after) = (self.trail.get(later - 1)?, self.trail.get(later)?);
        let share = time.since(before.time) / after.time.since(before.time);
        (-1.0..2.0).contains(&share).then(|| before.pose.translation.vector.lerp(&after.pose.translation.vector, share))
    }

    fn keep(&mut self, paired: PairedFix) -> bool {
        if self.paired.last().is_some_and(|last| (last.in_world - paired.in_world).norm() <= SPACING_M) {
            return false;
        }
        if self.paired.len() == MAX_FIXES {
            let recent = self.paired.split_off(MAX_FIXES - RECENT_FIXES);
            self.paired = self.paired.iter().step_by(2).copied().chain(recent).collect();
        }
        self.paired.push(paired);
        true
    }

    pub fn recent(&self, map_from_world: &Pose) -> Option<Georeference> {
        let restarts = self.paired.last()?.restarts;
        let recent = self.paired.iter().rev().take(RECENT_FIXES).take_while(|one| one.restarts == restarts);
        let mapped = recent.map(|one| one.mapped(&Pose::identity())).collect_vec();
        Some(planar_fit::fit(&mapped, SPREAD_M)?.moved(map_from_world))
    }

    pub fn whole(&self, corrections: &Corrections) -> Option<Georeference> {
        let mapped = |one: &PairedFix| one.mapped(&corrections.map_from_world(one.fix.time, one.restarts));
        planar_fit::fit(&self.paired.iter().map(mapped).collect_vec(), SPREAD_M)
    }
}

impl PairedFix {
    fn mapped(&self, map_from_world: &Pose) -> MappedFix {
        MappedFix {
            in_map: se3::transform(map_from_world, &self.in_world).xy(),
            latitude_longitude: self.fix.latitude_longitude,
        }
    }
}
