//! Finds what travels with the lidar: its own rig, whoever carries it, and vehicles that keep pace.
//!
//! Such a surface stays where it is in the lidar's frame while the lidar moves towards it or away. The ground and the
//! walls of a tunnel stay too, but the motion is along them. So the last sweep is kept as planes in the lidar's own
//! frame, and each feature that lies on one is asked which explains it better: standing still, or coming along.

use std::sync::Arc;

use super::feature::Feature;
use crate::estimation::local_map::{Return, Shape, VoxelMap};
use crate::estimation::math::{MEMORY_S, Pose, Time, TimedPose, Vec3f, se3};

/// A surface keeps pace if it has come nearer or gone farther by under this share of what one at rest would have.
const PACE_SHARE: f32 = 0.3;
/// That must be more than noise explains, and at least this share of the whole motion there.
const LEAST_APPROACH_M: f32 = 0.05;
const FACING: f32 = 0.5;
/// A patch takes this many such features, and hides those within this share of its range along it and across it.
const MIN_WITNESSES: u32 = 3;
const RADIUS_SHARE: f32 = 0.2;

const THICKNESS_SHARE: f32 = 0.25;
/// When more than this share of the view seems to come along, it is the motion that is wrong.
const MOST_WITNESSES: f32 = 0.25;

#[derive(Clone, Default)]
pub struct Companions {
    /// The last sweep, in the lidar's frame.
    last: Option<Arc<Last>>,
    patches: Vec<Patch>,
}

struct Last {
    planes: VoxelMap,
    world_from_lidar: Pose,
}

#[derive(Clone, Copy)]
struct Patch {
    centre: Vec3f,
    normal: Vec3f,
    witnesses: u32,
    seen_at: Time,
}

impl Patch {
    fn holds(&self, point: &Vec3f, reach: f32) -> bool {
        let radius_m = RADIUS_SHARE * self.centre.norm() * reach;
        let offset = point - self.centre;
        offset.norm_squared() < radius_m * radius_m && offset.dot(&self.normal).abs() < THICKNESS_SHARE * radius_m
    }
}

impl Companions {
    /// Those that two sweeps show, each with the lidar's pose. The poses are rough, so no later sweep is compared with them.
    pub fn between(sweeps: [(&[Feature], TimedPose); 2]) -> Self {
        let mut companions = Self::default();
        sweeps.into_iter().for_each(|(features, TimedPose { time, pose })| companions.learn(features, time, pose));
        Self { last: None, ..companions }
    }

    /// The features that are of the world.
    pub fn without(&self, features: &[Feature]) -> Vec<Feature> {
        features.iter().filter(|feature| !self.hides(feature)).copied().collect()
    }

    fn hides(&self, feature: &Feature) -> bool {
        self.patches.iter().any(|patch| patch.holds(&feature.position, 1.0))
    }

    /// Takes all of a sweep's features, the hidden ones too, with the lidar's pose in its middle.
    pub fn learn(&mut self, features: &[Feature], time: Time, world_from_lidar: Pose) {
        let planar = features.iter().filter(|feature| !feature.is_edge());
        let returns: Vec<Return> = planar
            .map(|one| Return {
                in_world: one.position.cast(),
                beam: one.position.normalize(),
                range_m: one.position.norm(),
            })
            .collect();
        let mut found: Vec<Patch> = Vec::new();
        if let Some(last) = self.last.as_ref() {
            let last_from_now = last.world_from_lidar.inv_mul(&world_from_lidar);
            let travel: Vec3f = last_from_now.translation.vector.cast();
            for Return { in_world: point, beam, .. } in &returns {
                let Some(plane) = last.planes.plane_at(point, beam) else { continue };
                let motion: Vec3f = (se3::transform(&last_from_now, point) - point).cast();
                let approach_m = plane.axis.dot(&motion).abs();
                // The features are not deskewed, so a quick turn can make any wall seem to stay.
                let is_turning = (motion - travel).norm() > FACING * travel.norm();
                let faces = !is_turning && approach_m > LEAST_APPROACH_M.max(FACING * motion.norm());
                if faces && plane.axis.dot(&plane.offset).abs() + plane.variance.sqrt() < PACE_SHARE * approach_m {
                    let centre = point.cast();
                    match found.iter_mut().find(|patch| patch.holds(&centre, 1.0)) {
                        Some(patch) => patch.witnesses += 1,
                        None => found.push(Patch { centre, normal: plane.axis, witnesses: 1, seen_at: time }),
                    }
                }
            }
        }
        found.retain(|patch| patch.witnesses >= MIN_WITNESSES);
        if found.iter().map(|patch| patch.witnesses).sum::<u32>() as f32 > MOST_WITNESSES * returns.len() as f32 {
            found.clear();
        }
        let is_replaced = |old: &Patch| found.iter().any(|patch| patch.holds(&old.centre, 0.5));
        // A halt or a turn shows nothing of a patch, so it is remembered.
        self.patches.retain(|old| time.since(old.seen_at) < MEMORY_S && !is_replaced(old));
        self.patches.extend(found);
        let mut planes = VoxelMap::default();
        planes.insert(Shape::Plane, &returns);
        self.last = Some(Arc::new(Last { planes, world_from_lidar }));
    }
}
