//! Wheels and a GNSS receiver on a ground vehicle. Their errors are their own, and the config tells only their mounts.

use super::noise::{Rng, gaussian};
use super::simulation::{Aid, START, Simulation};
use crate::estimation::math::earth::Geodetic;
use crate::estimation::math::{Rotation, Vec3};
use crate::estimation::measurement::{GnssFix, Height, WheelSpeed};

/// Where the world's origin is. Its x axis points this far anticlockwise from east.
pub const ORIGIN: Geodetic = Geodetic { latitude_longitude: [47.4, 8.5], height_m: 480.0 };
pub const X_FROM_EAST_RAD: f64 = 0.7;

const WHEEL_HZ: f64 = 50.0;
/// A worn tyre, and an encoder's noise in m/s.
const WHEEL_SCALE: f64 = 1.015;
const WHEEL_NOISE: f64 = 0.02;
/// An encoder gives no tick below this speed.
const STANDING: f64 = 0.01;
/// The step of the differences.
const STEP_S: f64 = 2e-3;

const GNSS_HZ: f64 = 5.0;
/// East, north and up, of a receiver without corrections. Most of it wanders, and a little is new with each fix.
const WANDER_M: Vec3 = Vec3::new(0.8, 0.8, 1.6);
const WANDER_S: f64 = 30.0;
const JITTER_M: f64 = 0.05;

pub fn speeds(simulation: &Simulation, mut rng: Rng) -> impl Iterator<Item = WheelSpeed> {
    let body_from_wheel = simulation.config.wheel.mount.body_from_sensor();
    instants(simulation, Aid::Wheel, WHEEL_HZ).map(move |t| {
        let [before, after] = [t - STEP_S, t + STEP_S].map(|t| (simulation.route)(t) * body_from_wheel);
        let speed = (before.inverse() * after).translation.x / (2.0 * STEP_S);
        let speed = if speed.abs() < STANDING { 0.0 } else { speed * WHEEL_SCALE + gaussian(&mut rng, WHEEL_NOISE) };
        WheelSpeed { time: START.plus(t), speed }
    })
}

/// The error is a first-order Gauss-Markov process.
pub fn fixes(simulation: &Simulation, mut rng: Rng) -> impl Iterator<Item = GnssFix> {
    let body_from_antenna = simulation.config.gnss.mount.body_from_sensor();
    let kept = (-1.0 / (GNSS_HZ * WANDER_S)).exp();
    let mut wander_m = WANDER_M.map(|sigma_m| gaussian(&mut rng, sigma_m));
    instants(simulation, Aid::Gnss, GNSS_HZ).map(move |t| {
        wander_m = wander_m * kept + WANDER_M.map(|sigma_m| gaussian(&mut rng, sigma_m * (1.0 - kept * kept).sqrt()));
        let error_m = wander_m.map(|metres| metres + gaussian(&mut rng, JITTER_M));
        let in_world = ((simulation.route)(t) * body_from_antenna).translation.vector;
        let place = Geodetic::of(&(ORIGIN.in_ecef() + ORIGIN.ecef_from_enu() * (in_enu(&in_world) + error_m)));
        GnssFix {
            time: START.plus(t),
            latitude_longitude: place.latitude_longitude,
            sigma_m: WANDER_M.x,
            height: Some(Height { metres: place.height_m, sigma_m: WANDER_M.z }),
        }
    })
}

/// East, north and up from the origin.
pub fn in_enu(in_world: &Vec3) -> Vec3 {
    Rotation::from_scaled_axis(Vec3::z() * X_FROM_EAST_RAD) * in_world
}

/// In seconds since the start. There are none if the rig lacks the aid.
fn instants(simulation: &Simulation, aid: Aid, rate_hz: f64) -> impl Iterator<Item = f64> + use<> {
    let count = if simulation.aids.contains(&aid) { (simulation.seconds * rate_hz) as u32 } else { 0 };
    (0..count).map(move |index| f64::from(index) / rate_hz)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::lab::simulator::Scenario;

    #[test]
    fn wheels_read_high_and_a_fix_keeps_most_of_the_error_before() {
        let plain = Simulation::new(Scenario::Corridor, 20.0, 0);
        assert_eq!(speeds(&plain, Rng::seed_from_u64(0)).count() + fixes(&plain, Rng::seed_from_u64(0)).count(), 0);
        let simulation = plain.with_aids(&[Aid::Wheel, Aid::Gnss]);
        let cruising: f64 = speeds(&simulation, Rng::seed_from_u64(0)).skip(500).map(|wheel| wheel.speed / 500.0).sum();
        assert!((cruising - 2.0 * WHEEL_SCALE).abs() < 0.01, "{cruising}");
        let error_m = |fix: GnssFix| {
            let antenna = simulation.world_from_body(fix.time) * simulation.config.gnss.mount.body_from_sensor();
            let place = Geodetic { latitude_longitude: fix.latitude_longitude, height_m: fix.height.unwrap().metres };
            (ORIGIN.enu_of(&place) - in_enu(&antenna.translation.vector)).xy()
        };
        let errors_m: Vec<_> = fixes(&simulation, Rng::seed_from_u64(0)).map(error_m).collect();
        let worst_m = errors_m.iter().map(|error_m| error_m.norm()).fold(0.0, f64::max);
        assert!(errors_m.len() == 100 && (0.3..3.5).contains(&worst_m), "{worst_m}");
        assert!(errors_m.array_windows().all(|[earlier, later]| (later - earlier).norm() < 0.5));
    }
}
