//! The voxel map, and the rule for which sweeps go into it.

use std::sync::Arc;

use crate::estimation::lidar::Scan;
use crate::estimation::local_map::VoxelMap;
use crate::estimation::math::{Pose, Trajectory, TwistSize, se3};

/// Within this many metres and radians of one pose, only so many sweeps are added to the map.
const IN_PLACE: TwistSize = TwistSize { linear: 0.1, angular: 0.02 };
const SWEEPS_IN_PLACE: u32 = 3;

#[derive(Clone)]
pub struct Mapped {
    pub map: Arc<VoxelMap>,
    /// The pose of the last sweep that was added from a new place, and how many have come from there.
    from: Pose,
    in_place: u32,
}

impl Mapped {
    pub fn new(first: &Scan, path: &dyn Trajectory) -> Self {
        let mut mapped = Self { map: Arc::default(), from: path.pose_at(first.span.middle()), in_place: 0 };
        first.place(path).add_to(Arc::make_mut(&mut mapped.map));
        mapped
    }

    /// A sensor at rest draws the same rings again and again, which would crowd out every other view of a voxel. So
    /// it adds only a few sweeps, unless it `is_blind` with the map as it is.
    pub fn extend(&mut self, scan: &Scan, path: &dyn Trajectory, is_blind: bool) {
        let pose = path.pose_at(scan.span.middle());
        let step = se3::between(&self.from, &pose);
        if se3::linear(&step).norm() > IN_PLACE.linear || se3::angular(&step).norm() > IN_PLACE.angular {
            self.from = pose;
            self.in_place = 0;
        }
        self.in_place = self.in_place.saturating_add(1);
        if self.in_place <= SWEEPS_IN_PLACE || is_blind {
            scan.place(path).add_to(Arc::make_mut(&mut self.map));
        }
    }
}
