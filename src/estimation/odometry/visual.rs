//! The visual stage: its keyframe, the depth map behind it, and the window for bundle adjustment.

use std::sync::Arc;

use super::job::Work;
use super::parameters::Parameters;
use crate::estimation::lidar::Scan;
use crate::estimation::local_map::Shape;
use crate::estimation::math::{Pose, Span, Trajectory};
use crate::estimation::measurement::Rig;
use crate::estimation::method::Method;
use crate::estimation::motion::Kinematics;
use crate::estimation::vision::bundle;
use crate::estimation::vision::depth_map::DepthMap;
use crate::estimation::vision::keyframe::Keyframe;
use crate::estimation::vision::odometry::{TRACK_NOISE_PX, VisualOdometry};
use crate::estimation::vision::track::Tracked;
use crate::estimation::vision::tracking::Expected;

pub struct VisualStage {
    odometry: VisualOdometry,
    keyframe: Option<Arc<Keyframe>>,
    depths: DepthMap,
    /// The keyframes since the last adjustment, if they are adjusted. Scan matching does that job better.
    window: Option<Vec<Arc<Keyframe>>>,
}

impl VisualStage {
    /// `None` if the rig has no camera.
    pub fn new(rig: &Rig, parameters: &Parameters, has_lidar: bool) -> Option<Self> {
        let camera = rig.camera()?;
        let odometry = VisualOdometry {
            body_from_camera: camera.body_from_sensor,
            noise: TRACK_NOISE_PX / camera.model.lens.focal.mean(),
            remapping: parameters.remapping,
        };
        let adjusts = parameters.bundle_adjustment && (parameters.method == Method::Demo || !has_lidar);
        Some(Self { odometry, keyframe: None, depths: DepthMap::default(), window: adjusts.then(Vec::new) })
    }

    pub fn snapshot(&self) -> Option<(VisualOdometry, Arc<Keyframe>)> {
        Some((self.odometry, self.keyframe.clone()?))
    }

    pub fn camera_at(&self, world_from_body: &Pose) -> Pose {
        world_from_body * self.odometry.body_from_camera
    }

    pub fn expected(&self, body: &Kinematics, span: Span) -> Option<Expected> {
        let [before, after] = [span.start, span.end].map(|time| self.camera_at(&body.pose_at(time)));
        Some(Expected { keyframe: self.keyframe.clone()?, before, after })
    }

    pub fn add_depths(&mut self, scan: &Scan, path: &dyn Trajectory) {
        let placed = scan.place(path);
        let planar = placed.iter().filter(|one| one.feature.shape == Shape::Plane);
        self.depths.add(placed.origin, planar.map(|one| one.in_world).collect());
    }

    /// Makes `tracked` the keyframe if the old one no longer serves.
    pub fn follow(&mut self, tracked: &Tracked, path: &dyn Trajectory, was_believed: bool) {
        let pose = self.camera_at(&path.pose_at(tracked.time()));
        let last = self.keyframe.as_deref();
        if !was_believed || last.is_none_or(|last| last.is_outdated_by(tracked, &pose)) {
            let keyframe = Arc::new(Keyframe::new(tracked, pose, &self.depths, last, self.odometry.noise));
            self.window.iter_mut().for_each(|window| window.push(keyframe.clone()));
            self.keyframe = Some(keyframe);
        }
    }

    /// A full window. The next starts with its last keyframe.
    pub fn adjustment(&mut self) -> Option<Work> {
        let window = self.window.as_mut().filter(|window| window.len() >= bundle::WINDOW)?;
        let keyframes = window[window.len() - bundle::WINDOW..].to_vec();
        window.drain(..window.len() - 1);
        Some(Work::Adjust { keyframes, ray_noise: self.odometry.noise })
    }
}
