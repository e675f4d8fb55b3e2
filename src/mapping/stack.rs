//! Stacks two seconds of registered sweeps, over which the odometry's drift is negligible (Zhang 2017, 8.2.3).

use super::point::{MapPoint, Thinned};
use crate::config::Config;
use crate::estimator::{Refined, View};
use crate::math::{Pose, Rotation, Time, Vec3};

use crate::sensor::camera::Lens;

const STACK_S: f64 = 2.0;
/// Farther out, errors of pointing blur a map.
const MAX_RANGE_M: f32 = 80.0;
/// Of a denser sweep, only every so many points are used. The strides are primes, so that they meet every ring.
const MAX_POINTS: usize = 40_000;
const STRIDES: [usize; 6] = [1, 3, 5, 7, 11, 13];

#[derive(Clone, Default)]
pub struct Stack {
    /// An instant in its middle, with the body's position and attitude then, in the odometry's world.
    pub time: Time,
    pub origin: Vec3,
    pub heading: Rotation,
    pub restarts: u32,
    pub is_degraded: bool,
    /// From `origin`, in the world's axes.
    pub points: Vec<MapPoint>,
}

impl Stack {
    pub fn world_from_stack(&self) -> Pose {
        Pose::from(self.origin)
    }
}

pub struct Stacker {
    is_wanted: bool,
    body_from_lidar: Pose,
    lens: Option<Lens>,
    thinned: Thinned,
    /// Without their views.
    poses: Vec<Refined>,
}

impl Stacker {
    pub fn new(config: &Config, is_wanted: bool) -> Self {
        let lens = config.camera.as_ref().and_then(|camera| camera.lens());
        Self {
            is_wanted,
            body_from_lidar: config.lidar.mount.body_from_sensor(),
            lens,
            thinned: Thinned::default(),
            poses: Vec::new(),
        }
    }

    pub fn push(&mut self, refined: &Refined) -> Option<Stack> {
        let view = refined.view.as_ref().filter(|_| self.is_wanted)?;
        let is_over =
            |first: &Refined| first.restarts != refined.restarts || refined.time.since(first.time) > STACK_S - 0.05;
        let stack = self.poses.first().is_some_and(is_over).then(|| self.flush()).flatten();
        self.add(view, &refined.world_from_body);
        self.poses.push(Refined { view: None, ..*refined });
        stack
    }

    pub fn flush(&mut self) -> Option<Stack> {
        let poses = std::mem::take(&mut self.poses);
        let mut points = std::mem::take(&mut self.thinned).points;
        let middle = poses.get(poses.len() / 2)?;
        let origin = middle.world_from_body.translation.vector;
        let heading = middle.world_from_body.rotation;
        points.iter_mut().for_each(|point| point.position -= origin);
        Some(Stack {
            time: middle.time,
            origin,
            heading,
            restarts: middle.restarts,
            is_degraded: poses.iter().any(|pose| pose.is_degraded),
            points,
        })
    }

    fn add(&mut self, view: &View, world_from_body: &Pose) {
        let stride = STRIDES.into_iter().find(|stride| view.sweep.len() / stride <= MAX_POINTS).unwrap_or(17);
        let camera = view.frame.as_ref().zip(self.lens).map(|((frame, pose), lens)| (frame, pose.inverse(), lens));
        for (position, intensity) in
            view.points(self.body_from_lidar, stride).into_iter().filter(|(position, _)| position.norm() < MAX_RANGE_M)
        {
            let position: Vec3 = position.cast();
            let colour = camera.as_ref().and_then(|(frame, pose, lens)| {
                frame.colour_at(&lens.pixel_of(&(pose.rotation * position + pose.translation.vector))?)
            });
            let colour = colour.map_or([0; 3], |colour| colour.map(|part| part.max(1)));
            self.thinned.add(MapPoint { position, intensity, colour, weight: 1 }.moved(world_from_body));
        }
    }
}
