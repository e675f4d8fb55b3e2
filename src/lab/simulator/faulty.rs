//! What a simulation's faults do to its rig file and to its sensors' times.

use std::ops::Range;

use super::fault::Fault;
use super::simulation::Simulation;
use crate::estimation::math::{Pose, Rotation, Vec3, se3};
use crate::formats::config::{Config, Mount};

/// How wrong a sloppy rig file is.
const WRONG_RAD: f64 = 5f64.to_radians();
const WRONG_M: f64 = 0.1;
const LATE_S: f64 = 0.05;

impl Simulation {
    pub fn with(self, faults: &[Fault]) -> Self {
        Self { faults: faults.into(), ..self }
    }

    pub(super) fn has(&self, fault: Fault) -> bool {
        self.faults.contains(&fault)
    }

    /// The rig as its file has it.
    pub fn stated_config(&self) -> Config {
        let mut config = self.config.clone();
        let moved = |mount: &Mount, shift: Vec3, turn: Vec3| {
            let Pose { translation, rotation } = mount.body_from_sensor();
            Mount::of(&se3::pose(translation.vector + shift, Rotation::from_scaled_axis(turn) * rotation))
        };
        // A further lidar is always placed by tape and eye.
        for keys in config.lidars.values_mut() {
            keys.mount =
                moved(&keys.mount, Vec3::new(0.03, -0.03, 0.03), Vec3::new(0.5, 1.0, -1.0).map(f64::to_radians));
        }
        if self.has(Fault::Sloppy) {
            let shift = Vec3::new(2.0, -2.0, 1.0) * (WRONG_M / 3.0);
            let turn = Vec3::new(-1.0, 2.0, 2.0) * (WRONG_RAD / 3.0);
            config.imu.mount = moved(&config.imu.mount, shift, turn);
            config.camera.iter_mut().for_each(|camera| camera.mount = moved(&camera.mount, -shift, turn));
        }
        if self.has(Fault::Turned) {
            config.imu.mount = moved(&config.imu.mount, Vec3::zeros(), Vec3::z() * 90f64.to_radians());
        }
        config
    }

    /// By how much the IMU's and the camera's stamps are late.
    pub(super) fn lateness_s(&self) -> f64 {
        if self.has(Fault::Sloppy) { LATE_S } else { 0.0 }
    }

    pub(super) fn is_covered(&self, t: f64) -> bool {
        self.has(Fault::Covered) && self.stretch(0.55, 1.0).contains(&t)
    }

    pub(super) fn is_silent(&self, t: f64) -> bool {
        self.has(Fault::Gaps) && [self.stretch(0.35, 0.3), self.stretch(0.55, 1.2)].iter().any(|gap| gap.contains(&t))
    }

    /// From this share of the run on.
    fn stretch(&self, share: f64, seconds: f64) -> Range<f64> {
        share * self.seconds..share * self.seconds + seconds
    }
}
