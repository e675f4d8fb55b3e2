//! Compares what the sensors say of the same motion: to name a wrong unit, mount or clock, and to calibrate.

mod alignment;
pub mod camera_fit;
pub mod imu_fit;
mod monitor;

pub use monitor::Monitor;

use crate::estimator::Refined;
use crate::math::{Pose, Time};

/// The body's poses through a stretch with no restart.
pub type Track = [(Time, Pose)];

/// The longest stretch that the lidar held in every direction.
pub fn longest_track(refined: &[Refined]) -> Vec<(Time, Pose)> {
    let is_linked = |a: &Refined, b: &Refined| {
        a.restarts == b.restarts && !a.is_degraded && !b.is_degraded && (0.0..1.5).contains(&b.time.since(a.time))
    };
    let longest = refined.chunk_by(is_linked).max_by_key(|stretch| stretch.len()).unwrap_or_default();
    longest.iter().map(|one| (one.time, one.world_from_body)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::Poses;
    use crate::math::se3;
    use crate::sensor::{ImuSample, Measurement};
    use crate::sim::trial::{measurements, run};
    use crate::sim::{Scenario, Simulation, camera};

    fn calibrated(simulation: &Simulation) -> imu_fit::Calibrated {
        let (imu, lidar): (Vec<_>, Vec<_>) =
            measurements(simulation).into_iter().partition(|one| matches!(one, Measurement::Imu(_)));
        let late = |one: Measurement| {
            if let Measurement::Imu(sample) = one {
                Some(ImuSample { time: sample.time.plus(0.08), ..sample })
            } else {
                None
            }
        };
        let samples: Vec<ImuSample> = imu.into_iter().filter_map(late).collect();
        imu_fit::calibrate(&longest_track(&run(&simulation.config, lidar).views), &samples, &Pose::identity()).unwrap()
    }

    #[test]
    fn an_imus_mount_and_clock_are_found_from_no_guess() {
        let simulation = Simulation::new(Scenario::Swung, 15.0, 1);
        let found = calibrated(&simulation);
        let error = se3::between(&found.body_from_sensor, &simulation.config.imu.mount.body_from_sensor());
        assert!(se3::linear(&error).norm() < 0.03 && se3::angular(&error).norm() < 0.3f64.to_radians(), "{error}");
        assert!((found.offset_s + 0.08).abs() < 1e-3 && found.shift_sigmas.max() < 0.03, "{}", found.offset_s);
    }

    #[test]
    fn a_straight_drive_leaves_the_lever_arm_unobservable() {
        assert!(calibrated(&Simulation::new(Scenario::Fast, 6.0, 1)).shift_sigmas.z > 0.03);
    }

    #[test]
    fn a_cameras_rotation_and_clock_are_found_from_no_guess() {
        let mut simulation = Simulation::new(Scenario::Swung, 7.0, 1);
        let mut flow = camera_fit::Flow::default();
        let config = crate::config::Camera {
            mount: crate::config::Mount { xyz: [0.0; 3], rpy_deg: [-100.0, 5.0, -70.0] },
            ..camera::config()
        };
        simulation.config.camera = Some(config.clone());
        for mut frame in camera::frames(&simulation, crate::math::numeric::rng(1)) {
            frame.time = frame.time.plus(0.035);
            flow.push(&config, frame.into());
        }
        let truth: Poses = simulation.truth();
        let found = flow.calibrate(&truth, &Pose::identity()).unwrap();
        assert!(
            found.body_from_sensor.rotation.angle_to(&config.mount.body_from_sensor().rotation) < 0.3f64.to_radians()
        );
        assert!((found.offset_s + 0.035).abs() < 1e-3, "{}", found.offset_s);
    }
}
