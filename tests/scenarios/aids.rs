//! Wheels and GNSS in the estimator.

use std::ops::Range;
use std::sync::LazyLock;

use loamd::internals::estimation::math::earth::Geodetic;
use loamd::internals::estimation::math::{Vec3, se3};
use loamd::internals::estimation::measurement::{GnssFix, Height, Measurement, Reading, SensorId};
use loamd::internals::estimation::odometry::{PoseMessage, State};
use loamd::internals::lab::simulator::aids::{ORIGIN, X_FROM_EAST_RAD, in_enu};
use loamd::internals::lab::simulator::{Aid, START, Scenario, Simulation};

use crate::trial::*;

/// The lidar sees no forward motion from about 12 s on.
static TUNNEL: LazyLock<Simulation> = LazyLock::new(|| {
    let mut simulation = Simulation::new(Scenario::Tunnel, 20.0, 0).with_aids(&[Aid::Wheel, Aid::Gnss]);
    simulation.config.camera = None;
    simulation
});
static READINGS: LazyLock<Vec<Reading>> = LazyLock::new(|| readings(TUNNEL.messages()));

/// With these sensors beside the lidar, and each reading changed or taken out by its time in seconds.
fn drive(sensors: &[SensorId], change: impl Fn(f64, Measurement) -> Option<Measurement>) -> Results {
    let wanted = READINGS.iter().filter(|one| one.sensor == SensorId::LIDAR || sensors.contains(&one.sensor));
    let changed = wanted.filter_map(|Reading { sensor, measurement }| {
        Some(Reading { sensor: *sensor, measurement: change(seconds(measurement), measurement.clone())? })
    });
    run_readings(&TUNNEL.config, changed.collect())
}

fn with_speeds(sensors: &[SensorId], speed: impl Fn(f64, f64) -> f64) -> Results {
    drive(sensors, |seconds, mut measurement| {
        if let Measurement::Wheel(wheel) = &mut measurement {
            wheel.speed = speed(seconds, wheel.speed);
        }
        Some(measurement)
    })
}

/// Fixes that claim 2 cm, are stamped 80 ms late, and are off by `error_m` east, north and up, or missing.
fn with_rtk(sensors: &[SensorId], error_m: impl Fn(f64) -> Option<Vec3>) -> Results {
    drive(sensors, |seconds, measurement| {
        let Measurement::Fix(GnssFix { time, .. }) = measurement else { return Some(measurement) };
        let antenna = TUNNEL.world_from_body(time.plus(-0.08)) * TUNNEL.config.gnss.mount.body_from_sensor();
        let enu = in_enu(&antenna.translation.vector) + error_m(seconds)?;
        let Geodetic { latitude_longitude, height_m } =
            Geodetic::of(&(ORIGIN.in_ecef() + ORIGIN.ecef_from_enu() * enu));
        let height = Some(Height { metres: height_m, sigma_m: 0.04 });
        Some(Measurement::Fix(GnssFix { time, latitude_longitude, sigma_m: 0.02, height }))
    })
}

fn earth_error_m(pose: &PoseMessage) -> f64 {
    let place = Geodetic { latitude_longitude: pose.latitude_longitude.unwrap(), height_m: pose.height_m.unwrap() };
    (ORIGIN.enu_of(&place) - in_enu(&TUNNEL.world_from_body(pose.time).translation.vector)).norm()
}

/// Of the distance that the control pose has covered.
fn distance_error_m(results: &Results, Range { start, end }: Range<f64>) -> f64 {
    let [from, to] = [start, end].map(|seconds| results.at(seconds));
    let truth = TUNNEL.world_from_body(from.time).inv_mul(&TUNNEL.world_from_body(to.time));
    from.pose().inv_mul(&to.pose()).translation.vector.norm() - truth.translation.vector.norm()
}

const WHEELED: [SensorId; 2] = [SensorId::IMU, SensorId::WHEEL];
const LOCATED: [SensorId; 2] = [SensorId::IMU, SensorId::GNSS];

#[test]
fn wheels_carry_the_pose_through_a_tunnel_and_a_spin_with_and_without_an_imu() {
    let spinning = |seconds: f64, speed: f64| if (15.0..16.0).contains(&seconds) { speed * 1.4 } else { speed };
    let results = with_speeds(&WHEELED, spinning);
    let scale = results.calibration.wheels.unwrap().scale;
    assert!((scale * 1.015 - 1.0).abs() < 2e-3, "{scale}");
    assert!(distance_error_m(&results, 10.0..19.5).abs() < 0.15, "{}", distance_error_m(&results, 10.0..19.5));
    assert!((10..16).contains(&results.counters.slipping_epochs), "{:?}", results.counters);
    let last = results.at(19.5);
    assert!(last.state == State::Tracking && last.uses(SensorId::WHEEL) && last.unconstrained == 0, "{last:?}");
    assert!(results.counters.degenerate_sweeps > 50 && results.broken_promises(&TUNNEL) == 0);

    let alone = with_speeds(&[SensorId::WHEEL], spinning);
    assert!(distance_error_m(&alone, 10.0..19.5).abs() < 1.0, "{}", distance_error_m(&alone, 10.0..19.5));
    assert_eq!(alone.broken_promises(&TUNNEL), 0);
}

#[test]
fn wheels_in_the_wrong_unit_are_named_and_frozen_ones_left_out() {
    let wrong = with_speeds(&WHEELED, |_, speed| speed * 3.6);
    assert!(wrong.warnings(&TUNNEL.config).contains("set wheel.scale = 0.27"), "{}", wrong.warnings(&TUNNEL.config));
    let last = std::cell::Cell::new(0.0);
    let frozen = with_speeds(&WHEELED, |seconds, speed| {
        last.update(|held| if seconds < 14.0 { speed } else { held });
        last.get()
    });
    for results in [wrong, frozen] {
        assert!(!results.at(19.5).uses(SensorId::WHEEL) && results.broken_promises(&TUNNEL) == 0);
    }
}

#[test]
fn with_the_lidar_silent_the_wheels_hold_the_imu_and_the_pose_is_degraded() {
    let results =
        drive(&WHEELED, |seconds, one| Some(one).filter(|one| seconds < 7.0 || !matches!(one, Measurement::Points(_))));
    assert_eq!((results.at(19.5).state, results.at(19.5).unconstrained), (State::Degraded, 3));
    assert!(distance_error_m(&results, 6.0..19.5).abs() < 0.4, "{}", distance_error_m(&results, 6.0..19.5));
}

#[test]
fn standing_wheels_pin_a_pose_that_nothing_else_sees() {
    let parked = Simulation::new(Scenario::Parked, 24.0, 0).with_aids(&[Aid::Wheel]);
    let seen = |one: &Reading| one.sensor != SensorId::LIDAR || seconds(&one.measurement) < 2.0;
    let messages = parked.messages().take_while(|one| one.message.time() < START.plus(11.5));
    let results = run_readings(&parked.config, readings(messages).into_iter().filter(seen).collect());
    let moved = se3::between(&results.at(4.0).pose(), &results.at(11.0).pose());
    assert!(se3::linear(&moved).norm() < 0.03 && se3::angular(&moved).z.abs() < 1e-3, "{moved}");
    assert!(results.counters.standing_epochs > 80);
}

#[test]
fn late_fixes_give_place_and_heading_and_those_that_lie_are_rejected() {
    let results = with_rtk(&LOCATED, |seconds| Some(Vec3::x() * if (7.0..9.0).contains(&seconds) { 4.0 } else { 0.0 }));
    assert_eq!((results.at(1.5).latitude_longitude, results.counters.rejected_fixes), (None, 10));
    let worst_m =
        results.stream.iter().filter(|pose| pose.time > START.plus(6.0)).map(earth_error_m).fold(0.0, f64::max);
    assert!(worst_m < 0.25, "{worst_m}");
    let last = results.at(19.5);
    assert!((last.heading_deg.unwrap() - (90.0 - X_FROM_EAST_RAD.to_degrees())).abs() < 0.2, "{last:?}");
    assert!((results.calibration.receiver.unwrap().mount.offset_s + 0.08).abs() < 0.015);
    assert!(distance_error_m(&results, 10.0..19.5).abs() < 0.15 && results.broken_promises(&TUNNEL) == 0);
}

#[test]
fn a_return_after_an_outage_moves_the_map_pose_and_not_the_control_pose() {
    let results = with_rtk(&[SensorId::GNSS], |seconds| (!(12.0..15.5).contains(&seconds)).then(Vec3::zeros));
    let [before, after] = [15.4, 19.8].map(|seconds| earth_error_m(results.at(seconds)));
    assert!(before > 1.0 && after < 0.5 && results.counters.rejected_fixes == 0, "{before} {after}");
    let last = results.at(19.8);
    assert!((Vec3::from(last.map_position) - Vec3::from(last.position)).norm() > 1.0, "{last:?}");
    assert!(
        results.worst_step(&TUNNEL) < 0.2 && results.broken_promises(&TUNNEL) == 0,
        "{}",
        results.worst_step(&TUNNEL)
    );
}

#[test]
fn fixes_that_were_wrong_from_the_start_give_way_to_those_that_last() {
    let sensors = [SensorId::IMU, SensorId::WHEEL, SensorId::GNSS];
    let results = with_rtk(&sensors, |seconds| Some(Vec3::y() * if seconds < 6.0 { 6.0 } else { 0.0 }));
    let [before, after] = [9.0, 14.0].map(|seconds| earth_error_m(results.at(seconds)));
    assert!(before > 5.0 && after < 0.3, "{before} {after}");
}
