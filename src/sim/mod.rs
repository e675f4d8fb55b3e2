//! A simulated rig in a simulated world: it sends real Velodyne packets and IMU samples, and knows the truth.

mod imu;
mod lidar;
pub mod route;
pub mod scene;

use itertools::Itertools;
use rand::SeedableRng;
use route::Route;
use scene::Scene;

use crate::config::{Config, Mount};
use crate::math::{Pose, Time};
use crate::recording::poses::Poses;
use crate::sensor::Raw;
use crate::sensor::velodyne::Model;

type Rng = rand::rngs::Xoshiro256PlusPlus;

/// Two seconds before the top of an hour, so that the lidar's clock wraps in every run.
pub const START: Time = Time(1_750_003_198_000_000_000);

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
}

pub struct Simulation {
    pub scene: Scene,
    pub route: Route,
    /// The rig: its mounts and its IMU's noise.
    pub config: Config,
    pub model: Model,
    pub dual_return: bool,
    pub seconds: f64,
    pub seed: u64,
}

impl Simulation {
    pub fn new(scenario: Scenario, seconds: f64, seed: u64) -> Self {
        let (mut rng, mut config) = (Rng::seed_from_u64(seed), Config::default());
        config.lidar.mount = Mount { xyz: [0.6, 0.0, 1.3], rpy_deg: [0.5, 1.0, -2.0] };
        config.imu.mount = Mount { xyz: [0.1, -0.2, 0.0], rpy_deg: [180.0, 0.0, 90.0] };
        let route = match scenario {
            Scenario::Street => route::street(0.0, 12.0),
            Scenario::Fast => route::street(33.0, 33.0),
            Scenario::Block => route::block(60.0, 40.0, 45.0),
            Scenario::Corridor => route::straight(2.0),
        };
        let scene =
            if scenario == Scenario::Corridor { Scene::corridor() } else { Scene::along(&route, seconds, &mut rng) };
        Self { scene, route, config, model: Model::Vlp16, dual_return: false, seconds, seed }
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

    /// What the sensors send, in the order of its arrival. It is rendered as it is asked for.
    pub fn messages(&self) -> impl Iterator<Item = Raw> {
        let rng = |stream: u64| Rng::seed_from_u64(self.seed ^ (stream << 32));
        lidar::packets(self, rng(1)).merge_by(imu::samples(self, rng(2)).map(Raw::Imu), |a, b| a.time() <= b.time())
    }
}

fn gaussian(rng: &mut Rng, sigma: f64) -> f64 {
    sigma * rand::RngExt::sample::<f64, _>(rng, rand_distr::StandardNormal)
}
