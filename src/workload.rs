//! The inner loops on a simulated HDL-32E sweep, for benches/. Not a stable interface.

use std::sync::Arc;

use fearless_simd::Level;

use crate::config::Camera;
use crate::map::VoxelMap;
use crate::math::{Mat6, Pose, PoseEvidence, Time, Trajectory, simd};
use crate::motion::rigid::Rigid;
use crate::scan::rings::Rings;
use crate::scan::{Matcher, Scan, features};
use crate::sensor::velodyne::{Decoder, Model};
use crate::sensor::{Frame, Raw, Sweep};
use crate::sim::{self, Scenario, Simulation};
use crate::vision::tracking::Tracked;

#[derive(Clone, Copy, Debug)]
pub enum Path {
    Scalar,
    Simd,
}

impl Path {
    fn level(self) -> Level {
        match self {
            Self::Scalar => simd::scalar(),
            Self::Simd => simd::best(),
        }
    }
}

struct Truth(Simulation);

impl Trajectory for Truth {
    fn pose_at(&self, time: Time) -> Pose {
        self.0.world_from_body(time)
    }

    fn fit(&mut self, _: &[PoseEvidence]) {}
}

pub struct Workload {
    truth: Truth,
    messages: Vec<Raw>,
    scan: Scan,
    map: VoxelMap,
}

impl Default for Workload {
    fn default() -> Self {
        let truth = Truth(Simulation { model: Model::Hdl32e, ..Simulation::new(Scenario::Fast, 1.0, 0) });
        let messages: Vec<Raw> = truth.0.messages().collect();
        let mount = truth.0.config.lidar.mount.body_from_sensor();
        let scan = |sweep: &Sweep| Scan::new(&features::extract(&Rings::of(sweep), 2000), sweep.span, mount, &truth);
        let mut scans: Vec<Scan> = decode(&messages, Path::Simd).iter().map(scan).collect();
        let mut map = VoxelMap::default();
        let scan = scans.remove(scans.len() - 1);
        scans.iter().for_each(|scan| scan.place(&truth).add_to(&mut map));
        Self { truth, messages, scan, map }
    }
}

fn decode(messages: &[Raw], path: Path) -> Vec<Sweep> {
    let mut decoder = Decoder::with_level(None, path.level());
    let sender = (([127, 0, 0, 1], 0).into(), 0);
    let sweep = |raw: &Raw| match raw {
        Raw::Packet(time, bytes) => decoder.push(sender, *time, bytes).ok().and_then(|()| decoder.next_sweep()),
        _ => None,
    };
    messages.iter().filter_map(sweep).collect()
}

impl Workload {
    /// Decodes one second of packets.
    pub fn decode(&self, path: Path) -> usize {
        decode(&self.messages, path).len()
    }

    /// Deskews one sweep's features.
    pub fn transform(&self, path: Path) -> f64 {
        self.scan.place_with(path.level(), &self.truth).origin.x
    }

    /// Registers one sweep. Ten iterations from the right pose are mostly the summing of normal equations.
    pub fn accumulate(&self, path: Path) -> f64 {
        let matcher = Matcher { level: path.level(), max_iterations: 10, ..Matcher::default() };
        let mut held = Rigid::new(&self.truth, self.scan.span.middle(), Mat6::identity() * 1e15);
        matcher.register(&self.scan, &self.map, &mut held, 1e3).inliers
    }
}

/// Two successive frames of a simulated tunnel, at the thesis's 752 × 480.
pub struct Frames {
    camera: Camera,
    frames: Vec<Arc<Frame>>,
    first: Tracked,
}

impl Default for Frames {
    fn default() -> Self {
        let camera =
            Camera { size: Some([752, 480]), intrinsics: Some([500.0, 500.0, 376.0, 240.0]), ..sim::camera::config() };
        let mut simulation = Simulation::new(Scenario::Tunnel, 1.0, 0);
        simulation.config.camera = Some(camera.clone());
        let route = std::mem::replace(&mut simulation.route, Box::new(|_| Pose::identity()));
        simulation.route = Box::new(move |t| route(t / 2.0 + 12.0));
        let frames: Vec<Arc<Frame>> =
            sim::camera::frames(&simulation, rand::SeedableRng::seed_from_u64(0)).take(2).map(Arc::new).collect();
        let lens = camera.lens().expect("the intrinsics are set above");
        Self { first: Tracked::new(&camera, &lens, frames[0].clone(), None, None), camera, frames }
    }
}

impl Frames {
    /// Builds the second frame's pyramid, follows every corner there and back, and finds new ones. Returns how many
    /// corners there were, and how many were followed.
    pub fn track(&self) -> (usize, usize) {
        let tracked = self
            .camera
            .lens()
            .map(|lens| Tracked::new(&self.camera, &lens, self.frames[1].clone(), Some(&self.first), None));
        let last_id = self.first.tracks.last().map_or(0, |track| track.id);
        (
            self.first.tracks.len(),
            tracked.map_or(0, |tracked| tracked.tracks.iter().filter(|track| track.id <= last_id).count()),
        )
    }

    /// Both images, a byte to a pixel.
    pub fn pixels(&self) -> Vec<u8> {
        self.frames.iter().flat_map(|frame| frame.grey.pixels.clone()).collect()
    }
}
