//! The visual stage: its keyframe, the depth map behind it, and the window for bundle adjustment.

use std::sync::Arc;

use super::parameters::Parameters;
use super::slow_work::SlowWork;
use crate::estimation::calibration::camera_filter::{CameraFilter, Station};
use crate::estimation::lidar::Scan;
use crate::estimation::motion::rigid::Rigid;

use crate::estimation::math::{Mat6, Pose, Span, Trajectory, se3};
use crate::estimation::measurement::Rig;
use crate::estimation::method::Method;
use crate::estimation::motion::Kinematics;
use crate::estimation::vision::bundle;
use crate::estimation::vision::depth_map::DepthMap;
use crate::estimation::vision::keyframe::Keyframe;
use crate::estimation::vision::odometry::{TRACK_NOISE_PX, VisualOdometry};
use crate::estimation::vision::track::Tracked;
use crate::estimation::vision::tracking::Expected;

/// The body's velocity at a frame is its mean over this long before.
const VELOCITY_S: f64 = 0.02;
/// How far a wrong mount or clock may put a ray from where the lidar's motion does.
const CALIBRATION_SLACK_RAD: f64 = 0.03;

/// What has held the pose at a frame.
#[derive(Clone, Copy)]
pub struct Footing {
    /// The frame's own evidence was believed.
    pub by_camera: bool,
    /// The lidar has held every direction.
    pub by_lidar: bool,
}

pub struct VisualStage {
    pub calibration: CameraFilter,
    /// The body at the keyframe, if the lidar held it there.
    station: Option<Station>,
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
        Some(Self {
            calibration: CameraFilter::new(camera.body_from_sensor),
            station: None,
            odometry,
            keyframe: None,
            depths: DepthMap::default(),
            window: adjusts.then(Vec::new),
        })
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
        let planar = placed.iter().filter(|one| !one.feature.is_edge());
        self.depths.add(placed.origin, planar.map(|one| one.in_world).collect());
    }

    /// Makes `tracked` the keyframe if the old one no longer serves.
    pub fn follow(&mut self, tracked: &Arc<Tracked>, path: &dyn Trajectory, footing: Footing) {
        let world_from_body = path.pose_at(tracked.time());
        let serves = |keyframe: &Arc<Keyframe>| !keyframe.is_outdated_by(tracked, &self.camera_at(&world_from_body));
        if footing.by_camera && self.keyframe.as_ref().is_some_and(serves) {
            return;
        }
        let velocity = se3::between(&path.pose_at(tracked.time().plus(-VELOCITY_S)), &world_from_body) / VELOCITY_S;
        let station = footing.by_lidar.then_some(Station { world_from_body, velocity, offset_s: tracked.offset_s });
        if let (Some(key), Some(frame)) = (std::mem::replace(&mut self.station, station), station) {
            self.calibrate([&key, &frame], tracked, path);
        }
        self.odometry.body_from_camera = self.calibration.in_use().body_from_camera;
        let pose = self.camera_at(&world_from_body);
        let keyframe =
            Arc::new(Keyframe::new(tracked, pose, &self.depths, self.keyframe.as_deref(), self.odometry.noise));
        self.window.iter_mut().for_each(|window| window.push(keyframe.clone()));
        self.keyframe = Some(keyframe);
    }

    /// Solves the motion since the keyframe by the camera alone, and lays it beside the lidar's.
    fn calibrate(&mut self, stations: [&Station; 2], tracked: &Arc<Tracked>, path: &dyn Trajectory) {
        let Some(keyframe) = &self.keyframe else { return };
        let mut free = Rigid::new(path, tracked.time(), Mat6::identity());
        let seen = self.odometry.register(keyframe, std::slice::from_ref(tracked), &mut free, CALIBRATION_SLACK_RAD);
        for evidence in seen.evidence.iter().filter(|_| seen.has_scale) {
            self.calibration.update(stations, &self.odometry.body_from_camera, evidence);
        }
    }

    /// A full window. The next starts with its last keyframe.
    pub fn adjustment(&mut self) -> Option<SlowWork> {
        let window = self.window.as_mut().filter(|window| window.len() >= bundle::WINDOW)?;
        let keyframes = window[window.len() - bundle::WINDOW..].to_vec();
        window.drain(..window.len() - 1);
        Some(SlowWork::Adjust { keyframes, ray_noise: self.odometry.noise })
    }
}
