//! A MEMS IMU. Its errors are its own, whatever the config tells the estimator.

use std::f64::consts::TAU;

use rand::RngExt;

use super::fault::Fault;
use super::noise::{Rng, gaussian};
use super::simulation::{START, Simulation};
use crate::estimation::math::{Pose, Vec3, se3};
use crate::estimation::measurement::{GRAVITY, ImuSample};

/// The step of the differences.
const STEP_S: f64 = 2e-3;
/// An engine's tone about each axis, which the samples alias.
const TONES_HZ: Vec3 = Vec3::new(83.0, 127.0, 171.0);
const FULL_SCALE: f64 = 2.0 * GRAVITY;

struct Grade {
    rate_hz: f64,
    jitter_s: f64,
    scale: f64,
    gyro: Errors,
    accel: Errors,
}

/// Of each axis: the density of the noise, and the standard deviation of the bias at turn-on.
struct Errors {
    noise: f64,
    bias: f64,
}

const GOOD: Grade = Grade {
    rate_hz: 200.0,
    jitter_s: 0.0,
    scale: 1.0,
    gyro: Errors { noise: 5e-4, bias: 3e-3 },
    accel: Errors { noise: 2e-3, bias: 0.03 },
};
const CHEAP: Grade = Grade {
    rate_hz: 100.0,
    jitter_s: 3e-3,
    scale: 1.01,
    gyro: Errors { noise: 1.5e-3, bias: 0.02 },
    accel: Errors { noise: 0.01, bias: 0.15 },
};

/// Of the rig's own IMU.
pub fn samples(simulation: &Simulation, rng: Rng) -> impl Iterator<Item = ImuSample> {
    let body_from_imu = simulation.config.imu.mount.body_from_sensor();
    measured(simulation, body_from_imu, simulation.lateness_s(), rng).map(|mut sample| {
        if simulation.has(Fault::Units) {
            sample.gyro = sample.gyro.map(f64::to_degrees);
            sample.accel /= GRAVITY;
        }
        sample
    })
}

/// Of a lidar's, whose clock and units are right.
pub fn built_in(simulation: &Simulation, body_from_imu: Pose, rng: Rng) -> impl Iterator<Item = ImuSample> {
    measured(simulation, body_from_imu, 0.0, rng)
}

fn measured(
    simulation: &Simulation,
    body_from_imu: Pose,
    lateness_s: f64,
    mut rng: Rng,
) -> impl Iterator<Item = ImuSample> {
    let Grade { rate_hz, jitter_s, scale, gyro, accel } = if simulation.has(Fault::CheapImu) { CHEAP } else { GOOD };
    let noise = |rng: &mut Rng, sigma: f64| Vec3::from_fn(|_, _| gaussian(rng, sigma));
    let gyro_bias = noise(&mut rng, gyro.bias);
    let accel_bias = noise(&mut rng, accel.bias);
    (0..(simulation.seconds * rate_hz) as u32).map(move |index| {
        let t = f64::from(index) / rate_hz;
        let mut sample = felt(simulation, body_from_imu, t);
        sample.gyro = sample.gyro * scale + gyro_bias + noise(&mut rng, gyro.noise * rate_hz.sqrt());
        sample.accel = sample.accel * scale + accel_bias + noise(&mut rng, accel.noise * rate_hz.sqrt());
        let jitter_s = if jitter_s > 0.0 { rng.random_range(-jitter_s..jitter_s) } else { 0.0 };
        sample.time = START.plus(t + lateness_s + jitter_s);
        if simulation.has(Fault::Clipping) {
            sample.accel = sample.accel.map(|value| value.clamp(-FULL_SCALE, FULL_SCALE));
        }
        sample
    })
}

/// The true rates and specific forces at the IMU's place.
fn felt(simulation: &Simulation, body_from_imu: Pose, t: f64) -> ImuSample {
    let [before, now, after] = [t - STEP_S, t, t + STEP_S].map(|t| (simulation.route)(t) * body_from_imu);
    let acceleration =
        (before.translation.vector + after.translation.vector - now.translation.vector * 2.0) / STEP_S.powi(2);
    let shaking = match (simulation.has(Fault::Clipping), simulation.has(Fault::Vibration)) {
        (true, _) => 12.0,
        (false, true) => 4.0,
        (false, false) => 0.0,
    };
    let tones = TONES_HZ.map(|hz| shaking * (TAU * hz * t).sin());
    ImuSample {
        time: START.plus(t),
        gyro: se3::angular(&se3::between(&before, &after)) / (2.0 * STEP_S) + tones.zxy() * 0.02,
        accel: now.rotation.inverse() * (acceleration + Vec3::z() * GRAVITY) + tones,
    }
}
