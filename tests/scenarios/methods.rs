//! The papers' methods.

use loamd::internals::estimation::math::robust::RobustCost;
use loamd::internals::estimation::measurement::PointBatch;
use loamd::internals::estimation::method::Method;
use loamd::internals::estimation::motion::gp::Prior;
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
