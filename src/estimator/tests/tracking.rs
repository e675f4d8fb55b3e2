//! Starting, and carrying on.

use super::*;

#[test]
fn it_starts_at_rest_and_at_speed_with_and_without_an_imu() {
    for scenario in [Scenario::Street, Scenario::Fast] {
        let simulation = Simulation::new(scenario, 6.0, 2);
        let all = measurements(&simulation);
        for with_imu in [true, false] {
            let results = run(&simulation.config, all.iter().filter(|m| with_imu || !is_imu(m)).cloned());
            assert!(results.absolute_error(&simulation) < 0.03, "{scenario:?} {with_imu}");
            assert!(results.worst_step(&simulation) < 0.005, "{scenario:?} {with_imu}");
            assert!(results.stream[300..].iter().all(|pose| pose.state == State::Tracking));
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
    let (early, late) = (results.at(2.0), results.at(44.0));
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
    assert!(results.counters.restarts == 1 && results.absolute_error(&simulation) < 0.5);
}

#[test]
fn absurd_points_and_samples_change_little() {
    let simulation = Simulation::new(Scenario::Fast, 3.0, 6);
    let mut all = measurements(&simulation);
    for (index, measurement) in all.iter_mut().enumerate() {
        match measurement {
            Measurement::Imu(sample) if index % 50 == 0 => sample.gyro.x = f64::NAN,
            Measurement::Sweep(sweep) if (2.0..2.1).contains(&sweep.span.end.since(START)) => {
                **sweep = Sweep { span: sweep.span, ..Sweep::default() }
            }
            Measurement::Sweep(sweep) => {
                (sweep.x[7], sweep.y[99], sweep.z[500], sweep.time_s[900]) = (f32::NAN, f32::INFINITY, 1e30, f32::NAN)
            }
            _ => {}
        }
    }
    let results = run(&simulation.config, all);
    assert!(results.absolute_error(&simulation) < 0.03 && results.counters.restarts == 0);
    assert!(results.stream.iter().all(|pose| {
        !String::from_utf8_lossy(&pose.to_json_line())
            .replace("\"camera\":null", "")
            .replace("\"imu\":null", "")
            .replace("\"latitude_longitude\":null", "")
            .contains("null")
    }));
}

#[test]
fn matches_that_finish_out_of_order_are_applied_in_order() {
    let simulation = Simulation::new(Scenario::Street, 8.0, 7);
    let mut estimator = Estimator::new(&simulation.config, Sensors { lidar: true, imu: true, camera: false }, None);
    let mut jobs = Vec::new();
    let mut refined = Poses::default();
    for measurement in measurements(&simulation) {
        estimator.handle(Event::Measured(measurement));
        jobs.extend(estimator.next_job());
        if jobs.len() == 3 {
            jobs.drain(..).rev().for_each(|job| estimator.handle(Event::Finished(job.run())));
        }
    }
    estimator.take_refined(true).into_iter().for_each(|one| refined.push(one.time, one.world_from_body));
    assert!(refined.times.is_sorted() && estimator.counters.lagging_sweeps > 45);
    assert!(score(&refined, &simulation.truth()).unwrap().absolute_m < 0.02);
}
