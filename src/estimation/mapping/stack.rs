//! Stacks two seconds of registered sweeps, over which the odometry's drift is negligible (Zhang 2017, 8.2.3).

use super::point::{MapPoint, Thinned};
use crate::error::Result;
use crate::estimation::math::{Pose, Rotation, Time, Vec3, se3};
use crate::estimation::measurement::{Lens, Rig};
use crate::estimation::odometry::{Refined, View};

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

/// Where a run's stacks are kept, so that its memory does not grow with its map.
pub trait StackStore: Send {
    /// Returns the stack's index. They count from zero.
    fn push(&mut self, points: &[MapPoint]) -> Result<usize>;

    fn get(&self, index: usize) -> Result<Vec<MapPoint>>;
}

pub struct Stacker {
    lens: Option<Lens>,
    thinned: Thinned,
    /// Without their views.
    poses: Vec<Refined>,
}

impl Stacker {
    pub fn new(rig: &Rig) -> Self {
        Self { lens: rig.camera().map(|camera| camera.model.lens), thinned: Thinned::default(), poses: Vec::new() }
    }

    pub fn push(&mut self, refined: &Refined) -> Option<Stack> {
        let view = refined.view.as_ref()?;
        let is_over =
            |first: &Refined| first.restarts != refined.restarts || refined.time.since(first.time) > STACK_S - 0.05;
        let stack = self.poses.first().is_some_and(is_over).then(|| self.flush()).flatten();
        self.add(view, &refined.world_from_body);
        self.poses.push(refined.without_view());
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
        let stride = STRIDES.into_iter().find(|stride| view.returns() / stride <= MAX_POINTS).unwrap_or(17);
        let camera =
            view.frame.as_ref().zip(self.lens).map(|(posed, lens)| (&posed.frame, posed.camera.inverse(), lens));
        for (position, intensity) in
            view.points(stride).into_iter().filter(|(position, _)| position.norm() < MAX_RANGE_M)
        {
            let position: Vec3 = position.cast();
            let colour = camera.as_ref().and_then(|(frame, camera_from_body, lens)| {
                frame.colour_at(&lens.pixel_of(&se3::transform(camera_from_body, &position))?)
            });
            let colour = colour.map_or([0; 3], |colour| colour.map(|part| part.max(1)));
            self.thinned.add(MapPoint { position, intensity, colour, weight: 1 }.moved(world_from_body));
        }
    }
}
