//! The inner loops on a simulated HDL-32E sweep, for benches/. Not a stable interface.

use std::sync::Arc;

use fearless_simd::Level;

use super::simulator::simulation::simulated_camera;
use super::simulator::{Scenario, Simulation, camera};
use crate::drivers::lidar::make::Uncalibrated;
use crate::drivers::lidar::velodyne::Model;
use crate::drivers::lidar::velodyne::decoder::VelodyneDecoder;
use crate::drivers::{Decoder, Intake, IntakeSettings, Message, Packet, SensorMessage};
use crate::estimation::lidar::rings::Rings;
use crate::estimation::lidar::{Matcher, Scan, features};
use crate::estimation::local_map::VoxelMap;
use crate::estimation::math::{Mat6, Pose, PoseEvidence, Time, Trajectory, simd};
use crate::estimation::measurement::{CameraModel, Frame, Measurement, Reading, SensorId, Sweep, SweepCutter};
use crate::estimation::motion::rigid::Rigid;
use crate::estimation::vision::track::Tracked;
use crate::estimation::vision::tracking;
use crate::formats::config::keys::Camera;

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

struct Truth {
    simulation: Simulation,
}

impl Trajectory for Truth {
    fn pose_at(&self, time: Time) -> Pose {
        self.simulation.world_from_body(time)
    }

    fn fit(&mut self, _: &[PoseEvidence]) {}
}

pub struct Workload {
    truth: Truth,
    packets: Vec<Packet>,
    scan: Scan,
    map: VoxelMap,
}

impl Default for Workload {
    fn default() -> Self {
        let simulation = Simulation { model: Model::Hdl32e, ..Simulation::new(Scenario::Fast, 1.0, 0) };
        let packet = |sent: SensorMessage| if let Message::Packet(packet) = sent.message { Some(packet) } else { None };
        let packets: Vec<Packet> = simulation.messages().filter_map(packet).collect();
        let mount = simulation.config.lidar.mount.body_from_sensor();
        let truth = Truth { simulation };
        let scan = |sweep: &Sweep| Scan::new(&features::extract(&Rings::of(sweep), 2000), sweep.span, mount, &truth);
        let mut scans: Vec<Scan> = decode(&packets, Path::Simd).iter().map(scan).collect();
        let mut map = VoxelMap::default();
        let scan = scans.remove(scans.len() - 1);
        scans.iter().for_each(|scan| scan.place(&truth).add_to(&mut map));
        Self { truth, packets, scan, map }
    }
}

fn decode(packets: &[Packet], path: Path) -> Vec<Sweep> {
    let mut decoder = VelodyneDecoder::new(None, Uncalibrated::Refuse, path.level());
    let mut intake = Intake::new(SensorId::LIDAR, IntakeSettings::default());
    let mut cutter = SweepCutter::default();
    let mut sweeps = Vec::new();
    for packet in packets {
        decoder.decode(packet, &mut intake).expect("the simulated model has a built-in calibration");
        while let Some(Reading { measurement: Measurement::Points(batch), .. }) = intake.next_reading() {
            sweeps.extend(cutter.push(*batch));
        }
    }
    sweeps
}

impl Workload {
    /// Decodes one second of packets.
    pub fn decode(&self, path: Path) -> usize {
        decode(&self.packets, path).len()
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
pub struct FramePair {
    camera: CameraModel,
    frames: Vec<Arc<Frame>>,
    first: Tracked,
}

impl Default for FramePair {
    fn default() -> Self {
        let camera =
            Camera { size: Some([752, 480]), intrinsics: Some([500.0, 500.0, 376.0, 240.0]), ..simulated_camera() };
        let mut simulation = Simulation::new(Scenario::Tunnel, 1.0, 0);
        simulation.config.camera = Some(camera.clone());
        let route = std::mem::replace(&mut simulation.route, Box::new(|_| Pose::identity()));
        simulation.route = Box::new(move |t| route(t / 2.0 + 12.0));
        let frames: Vec<Arc<Frame>> =
            camera::frames(&simulation, rand::SeedableRng::seed_from_u64(0)).take(2).map(Arc::new).collect();
        let camera = camera.optics().expect("the intrinsics are set above");
        Self { first: tracking::track(&camera, frames[0].clone(), None, None), camera, frames }
    }
}

impl FramePair {
    /// Builds the second frame's pyramid, follows every corner there and back, and finds new ones. Returns how many
    /// corners there were, and how many were followed.
    pub fn track(&self) -> (usize, usize) {
        let tracked = tracking::track(&self.camera, self.frames[1].clone(), Some(&self.first), None);
        let last_id = self.first.tracks.last().map_or(0, |track| track.id);
        (self.first.tracks.len(), tracked.tracks.iter().filter(|track| track.id <= last_id).count())
    }

    /// Both images, a byte to a pixel.
    pub fn pixels(&self) -> Vec<u8> {
        self.frames.iter().flat_map(|frame| frame.grey.pixels.clone()).collect()
    }
}
