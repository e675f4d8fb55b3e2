//! The papers' methods.

use loamd::internals::estimation::math::robust::RobustCost;
use loamd::internals::estimation::math::{Poses, Span, Time};
use loamd::internals::estimation::measurement::{Measurement, PointBatch, Points, SensorId, Sweep, Turn};
use loamd::internals::estimation::method::Method;
use loamd::internals::estimation::motion::gp::Prior;
use loamd::internals::estimation::odometry::{Event, Lane, State};
use loamd::internals::lab::metrics::score;
use loamd::internals::lab::simulator::{Scenario, Simulation, two_axis};

use crate::trial::*;

#[test]
#[ignore = "long; run with --ignored"]
fn loam_and_steam_follow_a_drive_under_every_prior_and_cost() {
    let simulation = Simulation::new(Scenario::Street, 6.0, 2);
    let all = measurements(&simulation);
    for (method, prior, robust_cost, with_imu, limit_m) in [
        (Method::Loam, Prior::Wnoj, None, false, 0.05),
        (Method::Loam, Prior::Wnoj, None, true, 0.05),
        (Method::Steam, Prior::Wnoj, None, false, 0.15),
        (Method::Steam, Prior::Wnoa, Some(RobustCost::Cauchy), false, 0.15),
        (Method::Steam, Prior::Wnoj, Some(RobustCost::DynamicCovariance), false, 0.15),
        (Method::Steam, Prior::Wnoj, Some(RobustCost::L2), false, 0.5),
        (Method::Auto, Prior::Wnoa, None, false, 0.03),
    ] {
        let mut config = simulation.config.clone();
        config.odometry.method = method;
        config.odometry.prior = prior;
        config.odometry.robust_cost = robust_cost;
        let results = run(&config, all.iter().filter(|one| with_imu || !is_imu(one)).cloned());
        let error_m = results.absolute_error(&simulation);
        assert!(error_m < limit_m && results.counters.restarts == 0, "{method:?} {prior:?} {robust_cost:?}: {error_m}");
        assert_eq!(results.counters.peak_voxels == 0, method == Method::Steam);
    }
}

#[test]
#[ignore = "long; run with --ignored"]
fn a_two_axis_scanner_drifts_under_one_percent_round_a_loop_of_corridors() {
    let mut simulation = Simulation::new(Scenario::Loop, 124.0, 1);
    simulation.config.odometry.method = Method::Loam;
    let results = run(&simulation.config, two_axis::sweeps(&simulation).map(|sweep| PointBatch::from(sweep).into()));
    let score = score(&results.refined, &simulation.truth()).unwrap();
    assert!(score.path_m > 55.0 && score.drift_percent.unwrap() < 1.0, "{score:?}");
}

#[test]
fn a_swung_lidar_is_followed_with_no_imu() {
    let simulation = Simulation::new(Scenario::Swung, 8.0, 3);
    let results = run(&simulation.config, measurements(&simulation).into_iter().filter(|one| !is_imu(one)));
    assert!(results.absolute_error(&simulation) < 0.02 && results.counters.restarts == 0);
}

#[test]
fn loam_follows_a_swung_lidar_with_an_imu_and_never_waits_for_its_mapping() {
    let mut simulation = Simulation::new(Scenario::Swung, 8.0, 3);
    simulation.config.odometry.method = Method::Loam;
    let rig = simulation.config.rig(&[SensorId::LIDAR, SensorId::IMU]);
    let mut estimator = simulation.config.estimator(&rig).unwrap();
    let mut mapping = None;
    let mut stacks = 0;
    for measurement in measurements(&simulation) {
        let now_s = seconds(&measurement);
        estimator.handle(Event::Measured(reading_of(measurement)));
        while let Some(job) = estimator.next_job() {
            // The review of the start is over by then.
            if job.lane() == Lane::Background && now_s > 1.5 {
                stacks += 1;
                assert!(mapping.replace((job, now_s + 0.6)).is_none());
            } else {
                estimator.handle(Event::Finished(job.run()));
            }
        }
        if let Some((job, _)) = mapping.take_if(|(_, done_s)| now_s > *done_s) {
            estimator.handle(Event::Finished(job.run()));
        }
    }
    let mut refined = Poses::default();
    estimator.take_refined(true).into_iter().for_each(|one| refined.push(one.time, one.world_from_body));
    let error_m = score(&refined, &simulation.truth()).unwrap().absolute_m;
    assert!(refined.poses.len() > 75 && (9..=11).contains(&stacks) && error_m < 0.02, "{stacks} {error_m}");
    assert_eq!((estimator.counters.dropped_sweeps, estimator.counters.restarts), (0, 0));
}

/// In so many batches, as a driver gives them while the scanner turns.
fn batches(sweep: &Sweep, count: u32) -> impl Iterator<Item = Measurement> {
    (0..count).map(move |index| {
        let mut points = Points::default();
        sweep
            .points
            .iter()
            .filter(|point| u32::from(point.ring) * count / 40 == index)
            .for_each(|point| points.push(point));
        let span = Span { end: sweep.span.at(f64::from(index + 1) / f64::from(count)), ..sweep.span };
        PointBatch { span, points, turn: if index + 1 < count { Turn::Continues } else { Turn::Ends }, model: None }
            .into()
    })
}

#[test]
fn loam_recurs_on_a_growing_sweep_and_the_stream_gains_by_it() {
    let mut simulation = Simulation::new(Scenario::Loop, 16.0, 1);
    simulation.config.odometry.method = Method::Loam;
    let sweeps: Vec<Sweep> = two_axis::sweeps(&simulation).collect();
    let [whole_m, growing_m] = [1, 40].map(|count| {
        let results = run(&simulation.config, sweeps.iter().flat_map(|sweep| batches(sweep, count)));
        let mut stream = Poses::default();
        let started = results.stream.iter().filter(|pose| pose.state != State::Initializing);
        started.for_each(|pose| stream.push(Time(pose.t_ns), pose.pose()));
        score(&stream, &simulation.truth()).unwrap().relative_m.unwrap()
    });
    assert!(growing_m < whole_m / 2.0, "{whole_m} {growing_m}");
}

#[test]
fn steam_goes_on_after_a_gap_with_its_unlocked_sweeps_where_they_were() {
    let mut simulation = Simulation::new(Scenario::Street, 7.0, 2);
    simulation.config.odometry.method = Method::Steam;
    let is_heard = |one: &Measurement| !is_imu(one) && !(4.0..4.6).contains(&seconds(one));
    let results = run(&simulation.config, measurements(&simulation).into_iter().filter(is_heard));
    let error_m = results.absolute_error(&simulation);
    assert!(error_m < 0.02 && results.counters.restarts == 0, "{error_m}");
}
