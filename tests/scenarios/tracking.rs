//! Starting, and carrying on.

use itertools::Itertools;
use loamd::internals::estimation::math::{Pose, Poses, Time, Vec3};
use loamd::internals::estimation::measurement::{Measurement, Points, Reading, SensorId};
use loamd::internals::estimation::odometry::{Event, State};
use loamd::internals::formats::poses::message::json_line;
use loamd::internals::lab::metrics::score;
use loamd::internals::lab::simulator::{START, Scenario, Simulation};

use crate::trial::*;

#[test]
fn it_starts_at_rest_and_at_speed_with_and_without_an_imu() {
    for scenario in [Scenario::Street, Scenario::Fast] {
        let simulation = Simulation::new(scenario, 6.0, 2);
        let all = measurements(&simulation);
        for with_imu in [true, false] {
            let results = run(&simulation.config, all.iter().filter(|m| with_imu || !is_imu(m)).cloned());
            assert!(results.absolute_error(&simulation) < 0.03, "{scenario:?} {with_imu}");
            assert!(results.worst_step(&simulation) < 0.005, "{scenario:?} {with_imu}");
            assert!(results.stream[550..].iter().all(|pose| pose.state == State::Tracking));
            assert_eq!(results.broken_promises(&simulation), 0);
            assert_eq!(results.refined.poses[0].translation.vector, Vec3::zeros());
        }
    }
}

#[test]
fn the_world_is_level_under_a_tilted_body() {
    let mut simulation = Simulation::new(Scenario::Fast, 4.0, 3);
    let level = std::mem::replace(&mut simulation.route, Box::new(|_| Pose::identity()));
    simulation.route = Box::new(move |t| level(t) * Pose::rotation(Vec3::new(0.1, 0.2, 0.0)));
    let results = run(&simulation.config, measurements(&simulation));
    let end = results.refined.poses.last().unwrap().translation.vector;
    // The accelerometer's bias leaves a few milliradians.
    assert!(end.norm() > 100.0 && end.z.abs() < 0.012 * end.norm(), "{end}");
}

#[test]
fn a_bare_corridor_is_degraded_with_a_covariance_that_covers_the_error() {
    let simulation = Simulation::new(Scenario::Corridor, 45.0, 1);
    let results = run(&simulation.config, measurements(&simulation));
    let early = results.at(3.0);
    let late = results.at(44.0);
    assert_eq!((early.state, late.state, late.unconstrained), (State::Tracking, State::Degraded, 1));
    let error = late.position[0] - simulation.world_from_body(Time(late.t_ns)).translation.x;
    let along = f64::from(late.covariance[0].sqrt());
    let across = f64::from(late.covariance[7].sqrt());
    assert!(error.abs() < 3.0 * along && along > 10.0 * across, "{error} {along} {across}");
}

#[test]
fn the_imu_may_go_and_return_with_no_jump() {
    let simulation = Simulation::new(Scenario::Block, 12.0, 4);
    let silent = |m: &Measurement| is_imu(m) && ((4.0..4.5).contains(&seconds(m)) || (6.0..10.0).contains(&seconds(m)));
    let results = run(&simulation.config, measurements(&simulation).into_iter().filter(|m| !silent(m)));
    assert_eq!(
        [3.9, 4.2, 5.5, 8.0, 11.0].map(|t| results.at(t).state),
        [State::Tracking, State::Degraded, State::Tracking, State::Degraded, State::Tracking]
    );
    assert!(results.worst_step(&simulation) < 0.005 && results.absolute_error(&simulation) < 0.02);
}

#[test]
fn a_silent_lidar_is_bridged_and_then_lost_and_then_recovered() {
    let simulation = Simulation::new(Scenario::Street, 14.0, 5);
    let silent =
        |m: &Measurement| !is_imu(m) && ((3.0..4.0).contains(&seconds(m)) || (7.0..11.0).contains(&seconds(m)));
    let results = run(&simulation.config, measurements(&simulation).into_iter().filter(|m| !silent(m)));
    assert_eq!(
        [3.2, 5.0, 7.2, 10.0, 13.5].map(|t| results.at(t).state),
        [State::Degraded, State::Tracking, State::Degraded, State::Lost, State::Tracking]
    );
    assert!(results.counters.restarts == 0 && results.absolute_error(&simulation) < 0.05);
}

#[test]
fn absurd_points_and_samples_change_little() {
    let simulation = Simulation::new(Scenario::Fast, 3.0, 6);
    let mut all = measurements(&simulation);
    for (index, measurement) in all.iter_mut().enumerate() {
        match measurement {
            Measurement::Imu(sample) if index % 50 == 0 => sample.gyro.x = f64::NAN,
            Measurement::Points(sweep) if (2.0..2.1).contains(&sweep.span.end.since(START)) => {
                sweep.points = Points::default()
            }
            Measurement::Points(sweep) => {
                sweep.points.x[7] = f32::NAN;
                sweep.points.y[99] = f32::INFINITY;
                sweep.points.z[500] = 1e30;
                sweep.points.time_s[900] = f32::NAN;
            }
            _ => {}
        }
    }
    let results = run(&simulation.config, all);
    assert!(results.absolute_error(&simulation) < 0.03 && results.counters.restarts == 0);
    assert!(results.stream.iter().all(|pose| {
        let line: serde_json::Value = serde_json::from_slice(&json_line(pose)).unwrap();
        let numbers = ["position", "orientation_xyzw", "velocity", "angular_velocity", "covariance", "map_position"];
        numbers.iter().all(|key| !line[key].to_string().contains("null"))
    }));
}

#[test]
fn matches_that_finish_out_of_order_are_applied_in_order() {
    let simulation = Simulation::new(Scenario::Street, 8.0, 7);
    let mut estimator = simulation.config.estimator(&simulation.config.rig(&[SensorId::LIDAR, SensorId::IMU])).unwrap();
    let mut jobs = Vec::new();
    let mut refined = Poses::default();
    for measurement in measurements(&simulation) {
        estimator.handle(Event::Measured(reading_of(measurement)));
        jobs.extend(estimator.next_job());
        // The review of the start waits for every match before it.
        if jobs.len() == 3 || estimator.counters.matched_sweeps < 12 {
            jobs.drain(..).rev().for_each(|job| estimator.handle(Event::Finished(job.run())));
        }
    }
    estimator.take_refined(true).into_iter().for_each(|one| refined.push(one.time, one.world_from_body));
    assert!(refined.times.is_sorted() && estimator.counters.lagging_sweeps > 35);
    assert!(score(&refined, &simulation.truth()).unwrap().absolute_m < 0.02);
}

#[test]
fn poses_do_not_depend_on_how_a_driver_batches_its_points() {
    let Rendered { simulation, messages } = Rendered::new(Simulation::new(Scenario::Swung, 3.0, 2));
    let batches = readings(messages.clone());
    let sweeps = decoded(messages);
    assert!(batches.len() > sweeps.len() + 100);
    let batched = run_readings(&simulation.config, batches);
    let whole = run(&simulation.config, sweeps);
    assert!(whole.stream.len() > 400 && batched.stream.starts_with(&whole.stream));
    assert_eq!(batched.refined.poses, whole.refined.poses);
}

#[test]
fn the_readings_of_a_sensor_that_the_rig_lacks_change_nothing() {
    let simulation = Simulation::new(Scenario::Fast, 2.0, 2);
    let own = readings(simulation.messages());
    let others = readings(Simulation::new(Scenario::Street, 2.0, 3).messages()).into_iter();
    let others = others.map(|one| Reading { sensor: format!("{}s.other", one.sensor).parse().unwrap(), ..one });
    let both = own.iter().cloned().merge_by(others, |a, b| a.time() <= b.time()).collect();
    let [alone, crowded] = [own, both].map(|readings| run_readings(&simulation.config, readings).refined.poses);
    assert!(alone.len() > 15 && alone == crowded);
}
