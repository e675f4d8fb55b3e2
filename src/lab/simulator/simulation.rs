//! The scenarios: for each, a rig, its route and its scene.

use rand::SeedableRng;

use super::fault::Fault;
use super::noise::Rng;
use super::route::{self, Route};
use super::scene::Scene;
use crate::drivers::lidar::velodyne::Model;
use crate::estimation::math::{Pose, Poses, Time};
use crate::formats::config::keys::Camera;
use crate::formats::config::lidar::Lidar;
use crate::formats::config::{Config, Mount};

/// Two seconds before the top of an hour, so that the lidar's clock wraps in every run.
pub const START: Time = Time(1_750_003_198_000_000_000);

pub const MAX_SIMULATED_LIDARS: usize = 3;
const TUNNEL_AFTER_S: f64 = 8.0;
const LOOP_HALF_X_M: f64 = 10.0;
const LOOP_HALF_Y_M: f64 = 6.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Scenario {
    /// A car that sets off down a winding street
    Street,
    /// The same at 33 m/s from the first sweep
    Fast,
    /// A car that speeds up and brakes round a city block
    Block,
    /// A walk down a bare corridor, along which the lidar sees no motion
    Corridor,
    /// A car with a camera that drives from a street into a smooth tunnel
    Tunnel,
    /// A slow walk round a loop of corridors, with a two-axis scanner and no IMU
    Loop,
    /// A sensor pack that is swung about every axis, on a walk down a street
    Swung,
    /// A car that stands for half the time, and then drives down the street
    Parked,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum LidarKind {
    /// A VLP-16
    Velodyne,
    /// A Mid-360, with its IMU
    #[value(alias = "mid-360", alias = "mid360")]
    Livox,
    /// A Livox Avia, with its IMU
    Avia,
    /// An OS1-32, with its IMU
    Ouster,
    /// An XT32
    Hesai,
    /// A Helios
    Robosense,
}

impl LidarKind {
    pub fn has_imu(self) -> bool {
        matches!(self, Self::Livox | Self::Avia | Self::Ouster)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Aid {
    /// Wheel speed at 50 Hz, which reads 1.5 % high
    Wheel,
    /// Fixes at 5 Hz, whose error of about a metre wanders
    Gnss,
}

pub struct Simulation {
    pub scene: Scene,
    pub route: Route,
    /// The rig as it truly is.
    pub config: Config,
    pub faults: Vec<Fault>,
    /// In the order of the config's lidars.
    pub lidars: Vec<LidarKind>,
    pub aids: Vec<Aid>,
    /// Of any Velodyne, and of any Ouster.
    pub model: Model,
    pub ouster_beams: usize,
    pub dual_return: bool,
    /// The serial number from which the lidars have their fixed errors. With `None` they have none.
    pub unit: Option<u32>,
    pub seconds: f64,
    pub seed: u64,
}

impl Simulation {
    pub fn new(scenario: Scenario, seconds: f64, seed: u64) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let mut config = Config::default();
        config.lidar.mount = Mount { xyz: [0.6, 0.0, 1.3], rpy_deg: [0.5, 1.0, -2.0] };
        config.imu.mount = Mount { xyz: [0.1, -0.2, 0.0], rpy_deg: [180.0, 0.0, 90.0] };
        let route = match scenario {
            Scenario::Street => route::street(0.0, 12.0),
            Scenario::Fast => route::street(33.0, 33.0),
            Scenario::Block => route::block(60.0, 40.0, 45.0),
            Scenario::Corridor => route::straight(2.0),
            Scenario::Tunnel => route::surging(),
            Scenario::Swung => route::swung(),
            Scenario::Parked => {
                let street = route::street(0.0, 12.0);
                Box::new(move |t| street(t - seconds / 2.0))
            }
            Scenario::Loop => route::block(LOOP_HALF_X_M, LOOP_HALF_Y_M, 120.0),
        };
        let scene = match scenario {
            Scenario::Corridor => Scene::corridor(),
            Scenario::Tunnel => {
                Scene::along(&route, TUNNEL_AFTER_S - 8.0, &mut rng).with_tunnel(route(TUNNEL_AFTER_S).translation.x)
            }
            Scenario::Loop => Scene::corridor_loop(LOOP_HALF_X_M, LOOP_HALF_Y_M, &mut rng),
            _ => Scene::along(&route, seconds, &mut rng),
        };
        match scenario {
            Scenario::Tunnel => config.camera = Some(simulated_camera()),
            Scenario::Swung => config.lidar.mount.xyz = [0.1, 0.0, 0.2],
            Scenario::Loop => config.lidar.mount = Mount { xyz: [0.2, 0.0, 0.7], ..Mount::default() },
            _ => {}
        }
        Self {
            scene,
            route,
            config,
            faults: Vec::new(),
            lidars: vec![LidarKind::Velodyne],
            aids: Vec::new(),
            model: Model::Vlp16,
            ouster_beams: 32,
            dual_return: false,
            unit: None,
            seconds,
            seed,
        }
    }

    /// In place of the Velodyne. A second looks back from the rear, and a third to the left.
    pub fn with_lidars(mut self, lidars: &[LidarKind]) -> Self {
        let [x, _, z] = self.config.lidar.mount.xyz;
        let further = [("rear", [-2.0 * x, 0.1, z], [0.0, 4.0, 180.0]), ("side", [0.0, 0.4, z], [0.0, 8.0, 90.0])];
        for (name, xyz, rpy_deg) in further.into_iter().take(lidars.len().saturating_sub(1)) {
            self.config.lidars.insert(name.into(), Lidar { mount: Mount { xyz, rpy_deg }, ..Lidar::default() });
        }
        self.lidars.splice(..lidars.len().min(1), lidars.iter().copied().take(MAX_SIMULATED_LIDARS));
        self
    }

    /// The body heads along its path, so the wheels that do not slide are right under it.
    pub fn with_aids(mut self, aids: &[Aid]) -> Self {
        for aid in aids {
            match aid {
                Aid::Wheel => self.config.wheel.mount.xyz = [0.0, 0.0, -0.2],
                Aid::Gnss => self.config.gnss.mount.xyz = [-0.3, 0.2, 1.3],
            }
        }
        self.aids = aids.into();
        self
    }

    /// The rig has an IMU of its own only if its first lidar has none.
    pub fn has_separate_imu(&self) -> bool {
        !self.lidars[0].has_imu()
    }

    pub fn world_from_body(&self, time: Time) -> Pose {
        (self.route)(time.since(START))
    }

    /// The true pose every 5 ms.
    pub fn truth(&self) -> Poses {
        let mut truth = Poses::default();
        let times = (0..=(self.seconds * 200.0) as u32).map(|step| START.plus(f64::from(step) / 200.0));
        times.for_each(|time| truth.push(time, self.world_from_body(time)));
        truth
    }
}

pub fn simulated_camera() -> Camera {
    Camera {
        size: Some([256, 160]),
        intrinsics: Some([170.0, 171.0, 127.0, 81.0]),
        distortion: vec![-0.1, 0.02, 0.0, 0.0],
        mount: Mount { xyz: [1.0, 0.0, 1.1], rpy_deg: [-93.0, 0.0, -90.0] },
        ..Camera::default()
    }
}
