//! The errors of one lidar that its calibration leaves. They stay with it from drive to drive.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};

use crate::estimation::math::Vec3;
use crate::lab::simulator::noise::{Rng, gaussian};

/// Standard deviations between units: of the elevation of all lasers together and of each, and of each one's range.
const CONE_RAD: f64 = 0.1f64.to_radians();
const ELEVATION_RAD: f64 = 0.03f64.to_radians();
const RANGE_M: f64 = 0.01;
/// At a grazing angle the near side of the beam's footprint answers first, by up to this share of the range.
const GRAZING_SHARE: f64 = 3e-3;
const WAVES: usize = 8;

/// The default has no errors.
#[derive(Default)]
pub struct Unit {
    cone_rad: f64,
    elevation_rad: ByLaser,
    range_m: ByLaser,
    grazing_share: f64,
}

/// A function of the elevation that is unrelated from one laser to the next, and so suits every pattern.
#[derive(Default)]
struct ByLaser(Vec<Wave>);

struct Wave {
    size: f64,
    per_rad: f64,
    phase_rad: f64,
}

impl ByLaser {
    fn new(rng: &mut Rng, sigma: f64) -> Self {
        let size = sigma * (2.0 / WAVES as f64).sqrt();
        let wave = |_| Wave { size, per_rad: rng.random_range(50.0..500.0), phase_rad: rng.random_range(0.0..TAU) };
        Self((0..WAVES).map(wave).collect())
    }

    fn at(&self, direction: &Vec3) -> f64 {
        self.0.iter().map(|wave| wave.size * (wave.per_rad * direction.z + wave.phase_rad).sin()).sum()
    }
}

impl Unit {
    pub fn new(serial: u64) -> Self {
        let mut rng = Rng::seed_from_u64(serial);
        Self {
            cone_rad: gaussian(&mut rng, CONE_RAD),
            elevation_rad: ByLaser::new(&mut rng, ELEVATION_RAD),
            range_m: ByLaser::new(&mut rng, RANGE_M),
            grazing_share: rng.random_range(0.0..GRAZING_SHARE),
        }
    }

    /// Where the laser that should point along `direction` does.
    pub fn aim(&self, direction: &Vec3) -> Vec3 {
        let upwards = (Vec3::z() - direction * direction.z).try_normalize(1e-9).unwrap_or_default();
        let (sin, cos) = (self.cone_rad + self.elevation_rad.at(direction)).sin_cos();
        direction * cos + upwards * sin
    }

    /// What it reads of a surface at `range_m`, whose normal has the cosine `facing` with the beam.
    pub fn range_m(&self, direction: &Vec3, range_m: f64, facing: f64) -> f64 {
        range_m * (1.0 - self.grazing_share * (1.0 - facing).powi(4)) + self.range_m.at(direction)
    }
}
