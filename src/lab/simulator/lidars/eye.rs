//! What every simulated lidar has: a place on the body, a view of the scene, a clock and a link.

use std::f64::consts::TAU;
use std::net::Ipv4Addr;

use super::unit::Unit;
use crate::drivers::clock::SensorTime;
use crate::drivers::lidar::note::Note;
use crate::drivers::{Packet, Sender};
use crate::estimation::math::{Pose, Vec3, se3};
use crate::estimation::measurement::{ImuSample, SensorId};
use crate::lab::simulator::hazards::{movers, spoilt_range_m};
use crate::lab::simulator::imu;
use crate::lab::simulator::noise::{Rng, gaussian};
use crate::lab::simulator::scene::{Hit, Scene, cast};
use crate::lab::simulator::simulation::{START, Simulation};

pub const SPIN_RAD_S: f64 = 10.0 * TAU;
const REACH_M: f64 = 100.0;
const RANGE_NOISE_M: f64 = 0.015;
/// No vehicle goes farther than this in this time.
const CULL_M: f64 = 25.0;
const CULL_S: f64 = 0.5;
/// The rays of one fan stay this near to its plane.
const FAN_RAD: f64 = 0.12;
const COVER_M: f64 = 0.15;
const NETWORK_S: f64 = 100e-6;
/// How long ago a lidar with a free clock was powered on.
const UPTIME_S: f64 = 431.7;

pub struct Eye<'a> {
    pub simulation: &'a Simulation,
    id: SensorId,
    /// Its place among the rig's lidars.
    index: u8,
    body_from_lidar: Pose,
    unit: Unit,
    rng: Rng,
    /// What is within reach, and when that was worked out.
    nearby: Scene,
    culled_at_s: f64,
}

/// In the lidar's frame.
pub struct Ray {
    pub origin: Vec3,
    pub direction: Vec3,
}

#[derive(Clone, Copy, Default)]
pub struct Measured {
    /// Zero for no return.
    pub range_m: f64,
    pub intensity: u8,
}

/// What a lidar's packets have in common.
#[derive(Clone, Copy)]
pub struct Link {
    address: Ipv4Addr,
    id: SensorId,
}

impl Ray {
    /// With the azimuth clockwise from x, out of a head that stands at `head_rad`.
    pub fn spinning(head_rad: f64, radius_m: f64, azimuth_rad: f64, elevation_rad: f64) -> Self {
        let (up, out) = elevation_rad.sin_cos();
        Self {
            origin: Vec3::new(head_rad.cos(), -head_rad.sin(), 0.0) * radius_m,
            direction: Vec3::new(out * azimuth_rad.cos(), -out * azimuth_rad.sin(), up),
        }
    }
}

impl Measured {
    pub fn count(self, metres_per_count: f64) -> u16 {
        (self.range_m / metres_per_count).round() as u16
    }
}

impl<'a> Eye<'a> {
    pub fn new(simulation: &'a Simulation, id: SensorId, index: u8, rng: Rng) -> Self {
        let body_from_lidar =
            simulation.config.lidar_keys(id).map(|keys| keys.mount.body_from_sensor()).unwrap_or_default();
        let unit =
            simulation.unit.map_or_else(Unit::default, |serial| Unit::new(u64::from(serial) << 8 | u64::from(index)));
        Self { simulation, id, index, body_from_lidar, unit, rng, nearby: Scene::default(), culled_at_s: f64::MIN }
    }

    /// For a make whose azimuth zero does not lie along x.
    pub fn turned(self, lidar_from_head: &Pose) -> Self {
        Self { body_from_lidar: self.body_from_lidar * lidar_from_head, ..self }
    }

    pub fn link(&self) -> Link {
        Link { address: Ipv4Addr::new(192, 168, 1, 201 + self.index), id: self.id }
    }

    /// The start of each of its packets. Lidars are not in step with each other.
    pub fn times(&self, packet_s: f64) -> impl Iterator<Item = (u32, f64)> + use<> {
        let start_s = 0.037 * f64::from(self.index);
        (0..((self.simulation.seconds - start_s) / packet_s) as u32)
            .map(move |index| (index, start_s + f64::from(index) * packet_s))
    }

    pub fn built_in(&self, lidar_from_imu: &Pose) -> impl Iterator<Item = ImuSample> + use<'a> {
        imu::built_in(self.simulation, self.body_from_lidar * lidar_from_imu, self.rng.clone())
    }

    /// Casts rays that lie about the clockwise azimuth `head_rad`, all at the time `t`.
    pub fn fan(&mut self, t: f64, head_rad: f64, rays: impl Iterator<Item = Ray>) -> Vec<Measured> {
        let simulation = self.simulation;
        let world_from_lidar = (simulation.route)(t) * self.body_from_lidar;
        let across = world_from_lidar.rotation * Vec3::new(head_rad.sin(), head_rad.cos(), 0.0);
        if t > self.culled_at_s + CULL_S {
            self.nearby = simulation.scene.around(&world_from_lidar.translation.vector, REACH_M + CULL_M);
            self.culled_at_s = t;
        }
        let movers = movers(simulation, t);
        let mut solids = self.nearby.in_fan(&world_from_lidar.translation.vector, &across, FAN_RAD, REACH_M);
        solids.extend(&movers);
        let is_covered = self.index == 0 && simulation.is_covered(t);
        let measure = |ray: Ray| {
            let direction = world_from_lidar.rotation * self.unit.aim(&ray.direction);
            let origin = se3::transform(&world_from_lidar, &ray.origin);
            let echo = cast(&solids, &origin, &direction).and_then(|hit| {
                let range_m = spoilt_range_m(simulation, &self.nearby, [&origin, &direction], &hit, &mut self.rng)?;
                (range_m < REACH_M).then_some(Hit { range_m: if is_covered { COVER_M } else { range_m }, ..hit })
            });
            echo.map_or_else(Measured::default, |hit| {
                let facing = -hit.normal.dot(&direction);
                let range_m = self.unit.range_m(&ray.direction, hit.range_m, facing);
                Measured {
                    range_m: range_m + gaussian(&mut self.rng, RANGE_NOISE_M),
                    intensity: (100.0 * facing) as u8,
                }
            })
        };
        rays.map(measure).collect()
    }
}

impl Link {
    /// A packet that was complete at `t`.
    pub fn send(self, t: f64, port: u16, payload: Vec<u8>) -> Packet {
        Packet {
            arrival: START.plus(t + NETWORK_S),
            sender: Sender { address: (self.address, port).into(), to_port: port },
            payload,
        }
    }

    /// What the lidar would answer when it is asked.
    pub fn note(self, port: u16, calibration: &str) -> impl Iterator<Item = Packet> + use<> {
        Note { lidar: self.id, calibration }.to_payload().map(|payload| self.send(0.0, port, payload)).into_iter()
    }
}

pub fn uptime(t: f64) -> SensorTime {
    SensorTime(((UPTIME_S + t) * 1e9).round() as i64)
}

/// In hundredths of a degree.
pub fn azimuth_count(head_rad: f64) -> u16 {
    (head_rad.to_degrees() * 100.0).round() as u16 % 36_000
}
