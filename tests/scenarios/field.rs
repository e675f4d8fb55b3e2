//! The simulator's faults, one kind at a time: the pose stays right, and `tracking` keeps its promise.

use itertools::Itertools;
use loamd::internals::estimation::math::{Pose, Time, TwistSize, Vec3, se3};
use loamd::internals::estimation::measurement::{Calibrated, Mask, MaskBox, Measurement};
use loamd::internals::estimation::odometry::State;
use loamd::internals::formats::config::{Config, Mount};
use loamd::internals::lab::simulator::simulation::simulated_camera;
use loamd::internals::lab::simulator::{Fault, Scenario, Simulation, route};

use crate::trial::*;

/// Runs it with the rig file as stated, and checks the error and the promise.
#[track_caller]
fn assert_holds(simulation: &Simulation, all: impl IntoIterator<Item = Measurement>, error_m: f64) -> Results {
    let results = run(&simulation.stated_config(), all);
    let found_m = results.absolute_error(simulation);
    let broken = results.broken_promises(simulation);
    assert!(found_m < error_m && broken == 0, "{:?}: {found_m} m, {broken} broken promises", simulation.faults);
    results
}

#[track_caller]
fn assert_tracks(scenario: Scenario, faults: &[Fault], error_m: f64) -> Results {
    let simulation = Simulation::new(scenario, 9.0, 11).with(faults);
    let results = assert_holds(&simulation, measurements(&simulation), error_m);
    assert!(results.at(8.5).state == State::Tracking, "{faults:?}: {:?}", results.at(8.5).reason);
    results
}

fn error_of(found: &Calibrated, truth: &Mount) -> TwistSize {
    TwistSize::of(&se3::between(&found.body_from_sensor, &truth.body_from_sensor()))
}

#[test]
fn a_cheap_shaken_or_clipped_imu_is_used() {
    for fault in [Fault::CheapImu, Fault::Vibration, Fault::Clipping] {
        let results = assert_tracks(Scenario::Swung, &[fault], 0.02);
        assert!(results.tracking_share() > 0.8, "{fault:?}: {}", results.tracking_share());
        assert_eq!(results.counters.inertial_sweeps, results.counters.matched_sweeps, "{fault:?}");
        assert_eq!(results.calibration.imu.unwrap().limits.accel.max() > 0.0, fault == Fault::Clipping);
    }
}

#[test]
fn other_units_and_a_right_angle_are_recognised_and_used() {
    for (fault, names) in [(Fault::Units, &["in g", "deg/s"][..]), (Fault::Turned, &["by 90 deg"])] {
        let config = Simulation::new(Scenario::Swung, 1.0, 0).with(&[fault]).stated_config();
        let warnings = assert_tracks(Scenario::Swung, &[fault], 0.05).warnings(&config);
        assert!(
            names.iter().all(|name| warnings.contains(name)) && warnings.lines().count() == names.len(),
            "{warnings}"
        );
    }
}

#[test]
fn a_sloppy_rig_file_is_mended_and_printed_as_config() {
    let mut simulation = Simulation::new(Scenario::Swung, 12.0, 11).with(&[Fault::Sloppy, Fault::CheapImu]);
    let camera = simulated_camera();
    simulation.config.camera = Some(camera.clone());
    let results = assert_holds(&simulation, measurements(&simulation), 0.02);

    assert!(results.tracking_share() > 0.7, "{}", results.tracking_share());

    let imu = results.calibration.imu.as_ref().unwrap();
    for (found, truth) in
        [(&imu.mount, &simulation.config.imu.mount), (&results.calibration.camera.unwrap(), &camera.mount)]
    {
        let error = error_of(found, truth);
        assert!(
            error.linear < 0.05 && error.angular < 0.015 && (found.offset_s + 0.05).abs() < 3e-3,
            "{error:?} {found:?}"
        );
    }
    assert!((imu.gyro.factors.mean() * 1.01 - 1.0).abs() < 4e-3, "{:?}", imu.gyro);

    let lines = simulation.stated_config().found_json(&results.calibration)["config"].clone();
    let printed: Config =
        toml::from_str(&lines.as_array().unwrap().iter().filter_map(|line| line.as_str()).join("\n")).unwrap();
    assert!(
        error_of(&imu.mount, &printed.imu.mount).linear < 1e-3
            && (printed.imu.time_offset_s - imu.mount.offset_s).abs() < 1e-4
    );
    assert!((printed.camera.unwrap().time_offset_s + 0.05).abs() < 3e-3);
}

#[test]
#[ignore = "long; run with --ignored"]
fn what_is_not_the_world_does_not_move_the_pose() {
    for fault in [Fault::Snow, Fault::Mirrors, Fault::Traffic, Fault::Escort] {
        let share = assert_tracks(Scenario::Street, &[fault], 0.05).tracking_share();
        assert!(share > 0.9, "{fault:?}: {share}");
    }
    assert_tracks(Scenario::Swung, &[Fault::Carrier], 0.02);
}

#[test]
fn lorries_that_keep_pace_in_a_tunnel_are_not_taken_for_its_ends() {
    let mut simulation = Simulation::new(Scenario::Tunnel, 24.0, 2).with(&[Fault::Escort]);
    simulation.config.camera = None;
    let all = measurements(&simulation);
    for (with_imu, error_m) in [(true, 2.0), (false, 50.0)] {
        let results = assert_holds(&simulation, all.iter().filter(|one| with_imu || !is_imu(one)).cloned(), error_m);
        let last = results.at(23.5);
        assert!(last.unconstrained == 1 && last.error_bound_m > Some(0.2), "{last:?}");
    }
}

#[test]
fn a_covered_window_and_gaps_are_bridged_with_no_restart() {
    for fault in [Fault::Covered, Fault::Gaps] {
        let simulation = Simulation::new(Scenario::Block, 12.0, 11).with(&[fault]);
        let all = measurements(&simulation);
        for (with_imu, error_m) in [(true, 0.02), (false, 0.2)] {
            let results =
                assert_holds(&simulation, all.iter().filter(|one| with_imu || !is_imu(one)).cloned(), error_m);
            assert!(results.counters.restarts == 0 && results.at(7.3).state != State::Tracking, "{fault:?} {with_imu}");
        }
    }
}

#[test]
fn clouds_may_come_at_two_hertz_or_be_stamped_in_bursts() {
    let simulation = Simulation::new(Scenario::Street, 10.0, 11);
    let sweeps = measurements(&simulation).into_iter().filter(|one| !is_imu(one)).collect_vec();
    assert_holds(&simulation, sweeps.iter().step_by(5).cloned(), 0.1);
    // Now and then the host stalls, and then stamps four clouds in quick succession.
    let stamped = sweeps.into_iter().enumerate().map(|(index, mut one)| {
        let late_s = [0.27, 0.18, 0.09].get((index + 5) % 25).copied().unwrap_or(0.0);
        one.restamp(one.time().plus(late_s));
        if let Measurement::Points(batch) = &mut one {
            batch.model = None;
        }
        one
    });
    assert_eq!(assert_holds(&simulation, stamped, 0.03).counters.restarts, 0);
}

#[test]
fn the_world_is_levelled_with_no_jump_when_the_imu_comes_late() {
    let mut simulation = Simulation::new(Scenario::Street, 12.0, 11);
    let level = route::street(0.0, 12.0);
    simulation.route = Box::new(move |t| level(t) * Pose::rotation(Vec3::y() * 10f64.to_radians()));
    let all = measurements(&simulation).into_iter().filter(|one| !is_imu(one) || seconds(one) > 4.0);
    let results = assert_holds(&simulation, all, 0.03);
    let last = results.at(11.5);
    let up = |pose: Pose| pose.rotation.inverse() * Vec3::z();
    assert!(
        last.state == State::Tracking && up(last.pose()).angle(&up(simulation.world_from_body(Time(last.t_ns)))) < 0.01
    );
    assert!(results.worst_step(&simulation) < 0.01, "{}", results.worst_step(&simulation));
    // The turn that levels the world is no motion of the body's, so the covariance must cover it.
    for t in [6.0, 7.0, 8.0, 9.0] {
        let [before, after] = [t - 1.0, t].map(|t| results.at(t));
        let turned_rad = up(before.pose()).angle(&up(after.pose()));
        let really = [before, after].map(|pose| up(simulation.world_from_body(Time(pose.t_ns))));
        let sigma = f64::from(after.covariance[21] + after.covariance[28]).sqrt();
        assert!(turned_rad - really[0].angle(&really[1]) < 3.0 * sigma, "{t} s: {turned_rad} rad, sigma {sigma}");
    }
    let end = results.views.last().unwrap();
    let end = end.levelling.rotation * end.world_from_body.translation.vector;
    assert!(end.z.abs() < 0.01 * end.norm(), "{end}");
}

#[test]
fn a_mask_keeps_its_returns_out_of_the_map() {
    let mut simulation = Simulation::new(Scenario::Parked, 4.0, 11).with(&[Fault::Escort]);
    let all = measurements(&simulation);
    let [plain, masked] = [vec![], vec![MaskBox { min: [9.0, -1.5, 0.0], max: [19.0, 1.5, 4.0] }]].map(|boxes| {
        simulation.config.lidar.mask = Mask { boxes };
        let view = run(&simulation.config, all.clone()).views.pop().unwrap().view.unwrap();
        let points = view.points(1);
        [9.5, -7.5].map(|x| {
            points.iter().filter(|(point, _)| (point.x - x).abs() < 0.2 && point.y.abs() < 1.0 && point.z > 0.2).count()
        })
    });
    assert!(plain[0] > 100 && masked == [0, plain[1]], "{plain:?} {masked:?}");
}
