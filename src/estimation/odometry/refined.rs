//! The estimator's finished poses, each with what the sensors saw from it.

use std::sync::Arc;

use crate::estimation::aids::JudgedFix;
use crate::estimation::lidar::rings::RangeGate;
use crate::estimation::lidar::scene_shape::SceneShape;
use crate::estimation::lidar::{Feature, Scan};

use crate::estimation::math::{Pose, PoseEvidence, Span, Time, TimedPose, Trajectory, Vec3f, se3};
use crate::estimation::measurement::{Frame, Sweep};

/// The motion through a sweep is kept at this many steps.
const STEPS: usize = 12;

#[derive(Clone)]
pub struct Refined {
    pub time: Time,
    /// In the world as it was first levelled, which stays rigid.
    pub world_from_body: Pose,
    /// From there to the world of the published poses, which follows gravity.
    pub levelling: Pose,
    /// Poses with the same count have been tracked without a break.
    pub restarts: u32,
    /// Some direction was open.
    pub is_degraded: bool,
    /// `None` where there was no sweep, or one that was not believed.
    pub view: Option<Arc<View>>,
    /// Those that a receiver has given since the last pose.
    pub fixes: Vec<JudgedFix>,
}

/// As a `Trajectory`, the body's motion through the sweep, relative to the refined pose.
pub struct View {
    /// Of the lidar that led, and of the others that were in use.
    pub sweep: Arc<Sweep>,
    others: Vec<Arc<Sweep>>,
    span: Span,
    /// `None` where there is no scan matching.
    pub shape: Option<SceneShape>,
    motion: [Pose; STEPS + 1],
    /// A frame from about then.
    pub frame: Option<PosedFrame>,
}

pub struct PosedFrame {
    pub frame: Arc<Frame>,
    /// Relative to the refined pose.
    pub camera: Pose,
}

impl Refined {
    pub fn new(time: Time, world_from_body: Pose, restarts: u32) -> Self {
        Self {
            time,
            world_from_body,
            levelling: Pose::identity(),
            restarts,
            is_degraded: false,
            view: None,
            fixes: Vec::new(),
        }
    }

    pub fn timed_pose(&self) -> TimedPose {
        TimedPose { time: self.time, pose: self.world_from_body }
    }

    /// For keeping many: a view holds a whole sweep.
    pub fn without_view(&self) -> Self {
        Self { view: None, fixes: self.fixes.clone(), ..*self }
    }
}

impl View {
    /// `path` and the camera's pose are in the frame in which the refined pose is `origin`.
    pub fn new(
        sweep: Arc<Sweep>,
        others: Vec<Arc<Sweep>>,
        shape: Option<SceneShape>,
        path: &dyn Trajectory,
        origin: &Pose,
        frame: Option<(Arc<Frame>, Pose)>,
    ) -> Self {
        let span = others.first().map_or(sweep.span, |other| other.span);
        let motion = std::array::from_fn(|step| origin.inv_mul(&path.pose_at(span.at(step as f64 / STEPS as f64))));
        Self {
            sweep,
            others,
            span,
            shape,
            motion,
            frame: frame.map(|(frame, pose)| PosedFrame { frame, camera: origin.inv_mul(&pose) }),
        }
    }

    fn sweeps(&self) -> impl Iterator<Item = &Arc<Sweep>> {
        [&self.sweep].into_iter().chain(&self.others)
    }

    pub fn returns(&self) -> usize {
        self.sweeps().map(|sweep| sweep.points.len()).sum()
    }

    /// Every `stride`-th point of the surroundings with its intensity, deskewed, relative to the refined pose.
    pub fn points(&self, stride: usize) -> Vec<(Vec3f, f32)> {
        self.sweeps().flat_map(|sweep| self.points_of(sweep, stride)).collect()
    }

    fn points_of(&self, sweep: &Sweep, stride: usize) -> Vec<(Vec3f, f32)> {
        let gate = RangeGate::of(sweep);
        let points = (0..sweep.points.len())
            .step_by(stride)
            .map(|index| sweep.points.at(index))
            .filter(|point| gate.admits(&point.position, point.time_s));
        // The intensity rides in the field that a single return has no use for.
        let features: Vec<Feature> = points
            .map(|point| Feature {
                position: point.position,
                time_s: point.time_s,
                returns: point.intensity,
                shape: None,
                origin: 0,
                scan_line: None,
            })
            .collect();
        Scan::new(&features, sweep.span, sweep.vantage.body_from_lidar, self)
            .place(self)
            .iter()
            .map(|placed| (placed.in_world.cast(), placed.feature.returns))
            .collect()
    }
}

impl Trajectory for View {
    fn pose_at(&self, time: Time) -> Pose {
        let place = time.since(self.span.start) / self.span.seconds().max(1e-9) * STEPS as f64;
        let step = (place as usize).min(STEPS - 1);
        se3::interpolate(&self.motion[step], &self.motion[step + 1], (place - step as f64).clamp(0.0, 1.0))
    }

    /// It is finished, and no evidence moves it.
    fn fit(&mut self, _: &[PoseEvidence]) {}
}
