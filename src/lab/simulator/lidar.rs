//! A Velodyne at 10 Hz, down to its bytes.

use std::f64::consts::TAU;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use nalgebra::Point3;

use super::hazards::{movers, spoilt_range_m};
use super::noise::{Rng, gaussian};
use super::scene::{Hit, Scene, cast};
use super::simulation::{START, Simulation};
use crate::drivers::lidar::velodyne::calibration::Calibration;
use crate::drivers::lidar::velodyne::{DATA_BYTES, DATA_PORT, Firing};
use crate::drivers::{Packet, Sender};
use crate::estimation::math::Vec3;

const SPIN_RAD_S: f64 = 10.0 * TAU;
const RANGE_NOISE_M: f64 = 0.015;
pub const REACH_M: f64 = 100.0;
/// No vehicle goes farther than this in this time.
const CULL_M: f64 = 25.0;
const CULL_S: f64 = 0.5;
const COVER_M: f64 = 0.15;
const NETWORK_S: f64 = 100e-6;

/// A Velodyne's factory address.
const SENDER: Sender =
    Sender { address: SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 168, 1, 201)), DATA_PORT), to_port: DATA_PORT };

struct Lidar<'a> {
    simulation: &'a Simulation,
    firing: Firing,
    calibration: Calibration,
    rng: Rng,
    /// What is within reach, and when that was worked out.
    nearby: Scene,
    culled_at_s: f64,
}

pub fn packets(simulation: &Simulation, rng: Rng) -> impl Iterator<Item = Packet> {
    let model = simulation.model;
    let calibration = Calibration::built_in(model).unwrap_or_else(|| Calibration::flat(model));
    let mut lidar = Lidar {
        simulation,
        firing: Firing::nominal(model),
        calibration,
        rng,
        nearby: Scene::default(),
        culled_at_s: f64::MIN,
    };
    let banks = model.lasers().div_ceil(32);
    let returns = 1 + usize::from(simulation.dual_return);
    let columns = 12 / (banks * returns);
    let column_s = lidar.firing.column_us * 1e-6;
    let packet_s = columns as f64 * column_s;
    (0..(simulation.seconds / packet_s) as u32).map(move |index| {
        let t = f64::from(index) * packet_s;
        let mut payload = Vec::with_capacity(DATA_BYTES);
        for column in 0..columns {
            let blocks: Vec<_> = (0..banks).map(|bank| lidar.block(t + column as f64 * column_s, bank)).collect();
            // The HDL-64E repeats both banks, and the others each bank.
            let bank = |index: usize| if banks == 2 { index % 2 } else { index / returns };
            (0..banks * returns).for_each(|index| payload.extend(&blocks[bank(index)]));
        }
        payload.resize(1200, 0);
        payload.extend(((START.plus(t).0 / 1000 % 3_600_000_000) as u32).to_le_bytes());
        payload.extend([if simulation.dual_return { 0x39 } else { 0x37 }, model.product_byte().unwrap_or(0)]);
        Packet { arrival: START.plus(t + packet_s + NETWORK_S), sender: SENDER, payload }
    })
}

impl Lidar<'_> {
    /// The 32 returns of one bank, in the column that starts at `t`.
    fn block(&mut self, t: f64, bank: usize) -> Vec<u8> {
        let simulation = self.simulation;
        let head = SPIN_RAD_S * t % TAU;
        let world_from_lidar =
            (simulation.route)(t + self.firing.column_us * 0.4e-6) * simulation.config.lidar.mount.body_from_sensor();
        let across = world_from_lidar.rotation * Vec3::new(head.sin(), head.cos(), 0.0);
        if t > self.culled_at_s + CULL_S {
            self.nearby = simulation.scene.around(&world_from_lidar.translation.vector, REACH_M + CULL_M);
            self.culled_at_s = t;
        }
        let movers = movers(simulation, t);
        let mut solids = self.nearby.in_fan(&world_from_lidar.translation.vector, &across, 0.12, REACH_M);
        solids.extend(&movers);
        let mut bytes = vec![0xFF, [0xEE, 0xDD, 0xCC, 0xBB][bank]];
        bytes.extend(((head.to_degrees() * 100.0).round() as u16 % 36_000).to_le_bytes());
        for (number, delay_us) in (0..32).map(|channel| self.firing.shot(bank, channel)) {
            let laser = &self.calibration.lasers[number];
            let azimuth = head + SPIN_RAD_S * delay_us * 1e-6 - laser.rotation;
            let (up, out) = laser.elevation.sin_cos();
            let direction = world_from_lidar.rotation * Vec3::new(out * azimuth.cos(), -out * azimuth.sin(), up);
            let origin = world_from_lidar * Point3::new(0.0, 0.0, laser.vertical_offset);
            let echo = cast(&solids, &origin.coords, &direction).and_then(|hit| {
                let range_m =
                    spoilt_range_m(simulation, &self.nearby, [&origin.coords, &direction], &hit, &mut self.rng)?;
                (range_m < REACH_M)
                    .then_some(Hit { range_m: if simulation.is_covered(t) { COVER_M } else { range_m }, ..hit })
            });
            let (range_m, intensity) = echo.map_or((0.0, 0.0), |hit| {
                (hit.range_m + gaussian(&mut self.rng, RANGE_NOISE_M), -100.0 * hit.normal.dot(&direction))
            });
            bytes.extend(((range_m / f64::from(simulation.model.range_unit_m())).round() as u16).to_le_bytes());
            bytes.push(intensity as u8);
        }
        bytes
    }
}
