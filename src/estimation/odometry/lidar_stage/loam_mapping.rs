//! LOAM's mapping: the odometry's sweeps are stacked, and registered to the map as one (Zhang 2017, 4.5 and 4.6.4).
//!
//! That is a job of its own, which the odometry never waits for.

use std::sync::Arc;

use super::mapped::Mapped;
use crate::estimation::lidar::{Matcher, Scan};
use crate::estimation::local_map::MAX_SLACK_M;
use crate::estimation::math::{Pose, PoseEvidence, Time, Trajectory, Twist, TwistSize, Vec3, se3};
use crate::estimation::motion::rigid::Rigid;

/// A stack is mapped once it is this long: three sweeps at 10 Hz. The thesis's ten are bent by the odometry's drift.
const STACK_S: f64 = 0.28;
/// While mapping is behind, only the newest sweeps are kept.
const MAX_STACKED: usize = 10;
/// The information of the odometry's pose when mapping starts from it: 0.3 m and 0.03 rad.
const ODOMETRY_PRIOR: TwistSize = TwistSize { linear: 10.0, angular: 1000.0 };

#[derive(Clone)]
pub struct LoamMapping {
    map: PlacedMap,
    stack: Stack,
    /// The instant of the last sweep that was made a job.
    given_until: Time,
}

/// The map, and where the odometry's frame lies in it.
#[derive(Clone)]
struct PlacedMap {
    mapped: Mapped,
    map_from_odometry: Pose,
}

/// Undistorted sweeps, each of one instant, with the odometry's pose at it.
#[derive(Clone, Default)]
struct Stack {
    scans: Vec<Arc<Scan>>,
    poses: Vec<Pose>,
}

pub struct MappingJob {
    matcher: Matcher,
    map: PlacedMap,
    stack: Stack,
    until: Time,
}

pub struct MappedStack {
    map: PlacedMap,
    until: Time,
}

impl LoamMapping {
    pub fn new(first: &Scan, path: &dyn Trajectory) -> Self {
        let map = PlacedMap { mapped: Mapped::new(first, path), map_from_odometry: Pose::identity() };
        Self { map, stack: Stack::default(), given_until: first.span.middle() }
    }

    pub fn stack(&mut self, undistorted: Arc<Scan>, pose: Pose) {
        if self.stack.scans.len() == MAX_STACKED {
            self.stack.scans.remove(0);
            self.stack.poses.remove(0);
        }
        self.stack.scans.push(undistorted);
        self.stack.poses.push(pose);
    }

    /// The stack, if it is due. The last job's result must have been taken.
    pub fn job(&mut self, matcher: Matcher) -> Option<MappingJob> {
        let until = self.stack.scans.last()?.span.end;
        (until.since(self.given_until) > STACK_S).then(|| {
            self.given_until = until;
            MappingJob { matcher, map: self.map.clone(), stack: std::mem::take(&mut self.stack), until }
        })
    }

    /// Returns by how much mapping has moved the odometry's frame. `None` if the stack is of a map that was given up.
    pub fn take(&mut self, MappedStack { map, until }: MappedStack) -> Option<Pose> {
        (until == self.given_until).then(|| {
            let earlier = std::mem::replace(&mut self.map, map);
            earlier.map_from_odometry.inv_mul(&self.map.map_from_odometry)
        })
    }

    /// The map, in the odometry's frame.
    pub fn points(&self) -> Vec<Vec3> {
        let odometry_from_map = self.map.map_from_odometry.inverse();
        self.map.mapped.map.points().iter().map(|point| se3::transform(&odometry_from_map, point)).collect()
    }

    pub fn voxels(&self) -> usize {
        self.map.mapped.map.voxels()
    }
}

impl MappingJob {
    pub fn run(self) -> MappedStack {
        let Self { matcher, mut map, stack, until } = self;
        if let [earlier @ .., newest] = &stack.scans[..] {
            let mut rigid =
                Rigid::new(&stack, newest.span.end, ODOMETRY_PRIOR.diagonal()).shifted(&map.map_from_odometry);
            matcher.register_with(earlier, newest, &*map.mapped.map, &mut rigid, MAX_SLACK_M / 3.0);
            stack.scans.iter().for_each(|scan| map.mapped.extend(scan, &rigid, false));
            map.map_from_odometry = se3::plus(&rigid.shift(), &Twist::zeros());
        }
        MappedStack { map, until }
    }
}

impl Trajectory for Stack {
    fn pose_at(&self, time: Time) -> Pose {
        let index = self.scans.partition_point(|scan| scan.span.end < time);
        self.poses.get(index).or(self.poses.last()).copied().unwrap_or_default()
    }

    /// It moves only as a whole.
    fn fit(&mut self, _: &[PoseEvidence]) {}
}
