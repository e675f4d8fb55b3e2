//! Where the odometry's world lies in the map, along a whole run.

use crate::estimation::math::{Pose, Time, se3};

/// At the time of one node of a pose graph.
pub struct Correction {
    pub time: Time,
    pub restarts: u32,
    pub map_from_world: Pose,
}

pub struct Corrections {
    /// In the order of the run.
    pub at_nodes: Vec<Correction>,
    /// It stands in where no stack was kept.
    pub levelling: Pose,
}

impl Corrections {
    /// What carries a refined pose into the map's frame. It is interpolated, but never across a restart.
    pub fn map_from_world(&self, time: Time, restarts: u32) -> Pose {
        let all = &self.at_nodes;
        let later = all.partition_point(|known| (known.restarts, known.time) < (restarts, time));
        let of_stretch = |index: usize| all.get(index).filter(|known| known.restarts == restarts);
        match (later.checked_sub(1).and_then(of_stretch), of_stretch(later)) {
            (Some(before), Some(after)) => {
                let share = time.since(before.time) / after.time.since(before.time);
                before.map_from_world * se3::exp(&(se3::between(&before.map_from_world, &after.map_from_world) * share))
            }
            (Some(only), None) | (None, Some(only)) => only.map_from_world,
            (None, None) => all.get(later.saturating_sub(1)).map_or(self.levelling, |near| near.map_from_world),
        }
    }
}
