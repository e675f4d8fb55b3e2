//! A MEMS IMU at 200 Hz, with white noise and turn-on biases.

use super::noise::{Rng, gaussian};
use super::simulation::{START, Simulation};
use crate::estimation::math::{Vec3, se3};
use crate::estimation::measurement::{GRAVITY, ImuSample};

const RATE_HZ: f64 = 200.0;
const GYRO_BIAS: f64 = 3e-3;
const ACCEL_BIAS: f64 = 0.03;
/// The step of the differences.
const STEP_S: f64 = 2e-3;

pub fn samples(simulation: &Simulation, mut rng: Rng) -> impl Iterator<Item = ImuSample> {
    let imu = &simulation.config.imu;
    let mut noise = move |sigma: f64| Vec3::from_fn(|_, _| gaussian(&mut rng, sigma));
    let body_from_imu = imu.mount.body_from_sensor();
    let gyro_bias = noise(GYRO_BIAS);
    let accel_bias = noise(ACCEL_BIAS);
    (0..(simulation.seconds * RATE_HZ) as u32).map(move |index| {
        let t = f64::from(index) / RATE_HZ;
        let [before, now, after] = [t - STEP_S, t, t + STEP_S].map(|t| (simulation.route)(t) * body_from_imu);
        let acceleration =
            (before.translation.vector + after.translation.vector - now.translation.vector * 2.0) / STEP_S.powi(2);
        let rate = se3::angular(&se3::between(&before, &after)) / (2.0 * STEP_S);
        ImuSample {
            time: START.plus(t),
            gyro: rate + gyro_bias + noise(imu.gyro_noise * RATE_HZ.sqrt()),
            accel: now.rotation.inverse() * (acceleration + Vec3::z() * GRAVITY)
                + accel_bias
                + noise(imu.accel_noise * RATE_HZ.sqrt()),
        }
    })
}
