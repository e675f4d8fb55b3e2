//! What a lidar meets that is not the world.

use rand::RngExt;

use super::fault::Fault;
use super::noise::Rng;
use super::scene::{Hit, Scene, Solid, cast};
use super::simulation::Simulation;
use crate::estimation::math::{Vec3, se3};

const SNOW_SHARE: f64 = 1.0 / 12.0;
/// A car passes this often.
const TRAFFIC_S: f64 = 2.5;

/// The things that move, where they are at `t`.
pub fn movers(simulation: &Simulation, t: f64) -> Vec<Solid> {
    // On the ground, at a place in the frame that the body has at some time.
    let beside = |when: f64, [x, y]: [f64; 2], size: [f64; 3]| {
        let body = (simulation.route)(when);
        let centre = se3::transform(&body, &Vec3::new(x, y, 0.0));
        Solid::block([centre.x, centre.y, size[2] / 2.0], size, se3::yaw(&body.rotation))
    };
    let mut solids = Vec::new();
    if simulation.has(Fault::Escort) {
        solids.extend([14.0, -12.0].map(|x| beside(t, [x, 0.0], [9.0, 2.5, 3.6])));
    }
    if simulation.has(Fault::Carrier) {
        solids.push(beside(t, [-0.9, 0.0], [0.3, 0.5, 1.9]));
    }
    if simulation.has(Fault::Traffic) {
        let meetings = (-1..=2).map(|car| ((t / TRAFFIC_S).floor() + f64::from(car)) * TRAFFIC_S);
        solids.extend(meetings.map(|met| beside(met, [12.0 * (met - t), 3.0], [4.4, 1.8, 1.6])));
    }
    solids
}

/// The range that a beam which has met `hit` reports. `None` if it never comes back.
pub fn spoilt_range_m(
    simulation: &Simulation,
    nearby: &Scene,
    [origin, direction]: [&Vec3; 2],
    hit: &Hit,
    rng: &mut Rng,
) -> Option<f64> {
    if simulation.has(Fault::Snow) && rng.random_bool(SNOW_SHARE) {
        return Some(rng.random_range(0.5..12.0f64).min(hit.range_m));
    }
    let point = origin + direction * hit.range_m;
    let is_patch = || (0.7 * point.x).sin() * (0.9 * point.y).cos() > 0.45;
    if simulation.has(Fault::Mirrors) && point.z < 3.0 && is_patch() {
        let reflected = direction - hit.normal * (2.0 * hit.normal.dot(direction));
        let solids: Vec<&Solid> = nearby.solids.iter().collect();
        return cast(&solids, &(point + reflected * 1e-3), &reflected).map(|beyond| hit.range_m + beyond.range_m);
    }
    Some(hit.range_m)
}
