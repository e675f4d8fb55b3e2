//! Finding mounts and clocks.

use loamd::internals::estimation::calibration::camera_fit::CornerFlow;
use loamd::internals::estimation::calibration::imu_fit;
use loamd::internals::estimation::calibration::stretch::longest_stretch;
use loamd::internals::estimation::math::{Pose, Poses, se3};
use loamd::internals::estimation::measurement::{Calibrated, ImuSample, Measurement};
use loamd::internals::formats::config::Mount;
use loamd::internals::formats::config::keys::Camera;
use loamd::internals::lab::simulator::simulation::simulated_camera;
use loamd::internals::lab::simulator::{Scenario, Simulation, camera};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use crate::trial::*;

fn calibrated(simulation: &Simulation) -> Calibrated {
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
    imu_fit::calibrate(&longest_stretch(&run(&simulation.config, lidar).views), &samples, &Pose::identity()).unwrap()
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
    let mut flow = CornerFlow::default();
    let config = Camera { mount: Mount { xyz: [0.0; 3], rpy_deg: [-100.0, 5.0, -70.0] }, ..simulated_camera() };
    simulation.config.camera = Some(config.clone());
    for mut frame in camera::frames(&simulation, Xoshiro256PlusPlus::seed_from_u64(1)) {
        frame.time = frame.time.plus(0.035);
        flow.push(&config.optics().unwrap(), frame.into());
    }
    let truth: Poses = simulation.truth();
    let found = flow.calibrate(&truth, &Pose::identity()).unwrap();
    assert!(found.body_from_sensor.rotation.angle_to(&config.mount.body_from_sensor().rotation) < 0.3f64.to_radians());
    assert!((found.offset_s + 0.035).abs() < 1e-3, "{}", found.offset_s);
}
