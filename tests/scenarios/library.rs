//! The public API.

use std::sync::LazyLock;

use itertools::Itertools;
use loamd::internals::drivers::Message;
use loamd::internals::estimation::math::{Pose, Rotation, Time, Vec3, se3};
use loamd::internals::estimation::measurement::{ImuSample, Measurement, Turn};
use loamd::internals::lab::simulator::{START, Scenario, Simulation};
use loamd::{Config, Odometry};
use serde_json::json;

use crate::trial::*;

static FAST: LazyLock<Rendered> = LazyLock::new(|| Rendered::new(Simulation::new(Scenario::Fast, 3.0, 1)));

fn config() -> Config {
    FAST.simulation.config.to_toml().unwrap().parse().unwrap()
}

fn push_imu(odometry: &mut Odometry, sample: &ImuSample) {
    odometry.push_imu(sample.time.0, sample.gyro.into(), sample.accel.into());
}

#[track_caller]
fn assert_tracks(odometry: &mut Odometry) {
    let pose = odometry.pose(START.plus(3.0).0);
    assert!(pose.is_tracking && (pose.velocity[0] - 33.5).abs() < 0.5, "{pose:?}");
}

/// Gives the IMU's samples, and each whole sweep's points to `push`.
fn with_clouds(mut push: impl FnMut(&mut Odometry, Time, &[[f32; 3]], &[f32])) -> Odometry {
    let mut odometry = Odometry::with_config(&config(), true).unwrap();
    for measurement in decoded(FAST.messages.clone()) {
        match measurement {
            Measurement::Imu(sample) => push_imu(&mut odometry, &sample),
            Measurement::Points(sweep) if sweep.turn == Turn::Ends => {
                let xyz: Vec<[f32; 3]> = sweep.points.iter().map(|point| point.position.into()).collect();
                push(&mut odometry, sweep.span.start, &xyz, &sweep.points.time_s);
            }
            _ => {}
        }
    }
    odometry
}

#[test]
fn packets_and_samples_give_a_pose() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, FAST.simulation.config.to_toml().unwrap()).unwrap();
    assert_eq!(Config::from_file(file.path()).unwrap(), config());
    let mut odometry = Odometry::new(Some(file.path()), true).unwrap();
    assert!(!odometry.pose(START.0).is_tracking && odometry.push_image(0, [9, 9], &[0]).is_err());
    for sent in &FAST.messages {
        match &sent.message {
            Message::Packet(packet) => odometry.push_packet(packet.arrival.0, &packet.payload).unwrap(),
            Message::Decoded(Measurement::Imu(sample)) => push_imu(&mut odometry, sample),
            Message::Decoded(_) => {}
        }
    }
    assert_tracks(&mut odometry);
}

#[test]
fn clouds_give_a_pose_with_their_times_and_without() {
    assert_tracks(&mut with_clouds(|odometry, start, xyz, _| odometry.push_points(start.0, xyz, None).unwrap()));
    assert_tracks(&mut with_clouds(|odometry, start, xyz, times_s| {
        let from_end: Vec<f32> = times_s.iter().map(|time_s| time_s - 0.1).collect();
        odometry.push_points(start.plus(0.1).0, xyz, Some(&from_end)).unwrap();
    }));
}

#[test]
fn slivers_of_a_turn_are_gathered_into_sweeps() {
    assert_tracks(&mut with_clouds(|odometry, start, xyz, times_s| {
        for (xyz, times_s) in xyz.chunks(xyz.len() / 20 + 1).zip(times_s.chunks(xyz.len() / 20 + 1)) {
            odometry.push_points(start.0, xyz, Some(times_s)).unwrap();
        }
        odometry.push_points(start.0, &[], Some(&[])).unwrap();
    }));
}

#[test]
fn clouds_of_one_instant_each_start_the_odometry() {
    let simulation = Simulation {
        route: Box::new(|_| Pose::translation(0.0, 0.0, 0.5)),
        ..Simulation::new(Scenario::Street, 3.0, 1)
    };
    let mut odometry = Odometry::new(None, false).unwrap();
    let mut stamp = START;
    for measurement in measurements(&simulation) {
        let Measurement::Points(sweep) = measurement else { continue };
        let mut xyz: Vec<[f32; 3]> = sweep.points.iter().map(|point| point.position.into()).collect();
        let mut times_s = vec![0.0; xyz.len()];
        xyz.extend([[0.0; 3], [f32::NAN; 3]]);
        times_s.extend([1e9, f32::NAN]);
        stamp = sweep.span.end;
        odometry.push_points(stamp.0, &xyz, Some(&times_s)).unwrap();
    }
    let pose = odometry.pose(stamp.0);
    assert!(pose.is_tracking && Vec3::from(pose.position).norm() < 0.02, "{pose:?}");
}

#[test]
fn odometry_may_be_shared_between_threads() {
    let odometry = Odometry::new(None, false).unwrap();
    let shared = || std::panic::catch_unwind(|| odometry.local_map().len());
    assert_eq!(std::thread::scope(|scope| scope.spawn(shared).join()).unwrap().unwrap(), 0);
}

#[test]
fn the_local_map_lies_on_the_scene() {
    assert!(Odometry::new(None, false).unwrap().local_map().is_empty());
    let mut odometry =
        with_clouds(|odometry, start, xyz, times_s| odometry.push_points(start.0, xyz, Some(times_s)).unwrap());
    let end = START.plus(3.0);
    let pose = odometry.pose(end.0);
    let world_from_body = se3::pose(pose.position.into(), Rotation::new_normalize(pose.orientation_xyzw.into()));
    let scene_from_world = FAST.simulation.world_from_body(end) * world_from_body.inverse();
    let heights_m = odometry
        .local_map()
        .into_iter()
        .map(|point| (scene_from_world * nalgebra::Point3::from(point)).z)
        .collect_vec();
    let on_ground = heights_m.iter().filter(|height_m| height_m.abs() < 0.1).count();
    assert!(on_ground > 1000 && heights_m.iter().all(|height_m| (-0.5..15.0).contains(height_m)), "{on_ground}");
}

#[test]
fn a_bad_config_or_cloud_is_refused_with_its_cause() {
    assert!("[lidar]\nmout = 1".parse::<Config>().unwrap_err().to_string().contains("mout"));
    assert!(
        Config::from_value(&json!({"imu": {"gyro_noise": -1.0}})).unwrap_err().to_string().contains("imu.gyro_noise")
    );
    assert!(Config::from_value(&json!([1])).unwrap_err().to_string().contains("Give a table"));
    let mut odometry = Odometry::new(None, false).unwrap();
    for (times_s, cause) in
        [(&[0.0, 0.1][..], "1 points and 2 times"), (&[f32::NAN], "NaN"), (&[1.75e9], "from the stamp")]
    {
        assert!(odometry.push_points(0, &[[1.0; 3]], Some(times_s)).unwrap_err().to_string().contains(cause));
    }
}
