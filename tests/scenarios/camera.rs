//! The camera, in a tunnel that the car enters after 8 s.

use std::sync::LazyLock;

use loamd::internals::estimation::measurement::{Frame, Measurement, PointBatch, Points, SensorId, SensorKind};
use loamd::internals::estimation::method::Method;
use loamd::internals::estimation::odometry::State;
use loamd::internals::lab::simulator::{START, Scenario, Simulation};

use crate::trial::*;

static TUNNEL: LazyLock<Simulation> = LazyLock::new(|| Simulation::new(Scenario::Tunnel, 20.0, 0));
static MEASUREMENTS: LazyLock<Vec<Measurement>> = LazyLock::new(|| measurements(&TUNNEL));

fn without(sensors: &[SensorKind]) -> impl Iterator<Item = Measurement> {
    MEASUREMENTS.iter().filter(|one| !sensors.contains(&kind_of(one))).cloned()
}

/// With the frames between two times changed, or taken out. The run ends a second later.
fn with_frames(from_s: f64, to_s: f64, mut change: impl FnMut(Frame) -> Option<Frame>) -> Results {
    let changed = without(&[]).take_while(|one| seconds(one) < to_s + 1.0).filter_map(|one| match one {
        Measurement::Frame(frame) if (from_s..to_s).contains(&frame.time.since(START)) => {
            Some(Measurement::Frame(change((*frame).clone())?.into()))
        }
        other => Some(other),
    });
    run(&TUNNEL.config, changed)
}

#[test]
fn the_camera_holds_what_the_lidar_cannot_with_and_without_an_imu() {
    for left_out in [&[][..], &[SensorKind::Imu]] {
        let results = run(&TUNNEL.config, without(left_out));
        assert!(results.absolute_error(&TUNNEL) < 0.2, "{}", results.absolute_error(&TUNNEL));
        assert!(results.stream[400..].iter().all(|pose| pose.state == State::Tracking && pose.uses(SensorId::CAMERA)));
    }
    let blind = run(&TUNNEL.config, without(&[SensorKind::Camera]));
    assert_eq!((blind.at(19.0).unconstrained, blind.broken_promises(&TUNNEL)), (1, 0));
}

#[test]
fn vloam_corrects_the_stream_with_each_frame_and_not_only_with_each_sweep() {
    let mut config = TUNNEL.config.clone();
    config.odometry.method = Method::Vloam;
    let results = run(&config, without(&[SensorKind::Imu]).take_while(|one| seconds(one) < 8.0));
    assert!(results.absolute_error(&TUNNEL) < 0.1 && results.broken_promises(&TUNNEL) == 0);
    // Frames come every 50 ms, and sweeps every 100.
    let oldest_s = |sensor| results.stream[400..].iter().filter_map(|pose| pose.age_s[&sensor]).fold(0.0, f64::max);
    let [camera_s, lidar_s] = [SensorId::CAMERA, SensorId::LIDAR].map(oldest_s);
    assert!(camera_s < 0.056 && lidar_s > 0.09, "{camera_s} {lidar_s}");
    // With no IMU the pose's variance grows quickly, and falls with each correction.
    let five_seconds = &results.stream[400..1400];
    let corrections = five_seconds.array_windows().filter(|[a, b]| b.covariance[0] < 0.9 * a.covariance[0]).count();
    assert!(corrections > 85, "{corrections}");
}

#[test]
fn demo_gives_a_pose_for_each_frame_and_bundle_adjustment_lowers_its_error() {
    let errors = [true, false].map(|adjusts| {
        let mut config = TUNNEL.config.clone();
        config.odometry.method = Method::Demo;
        config.odometry.bundle_adjustment = adjusts;
        let results = run(&config, without(&[]));
        assert!(results.refined.poses.len() > 390 && results.counters.peak_voxels == 0);
        results.absolute_error(&TUNNEL)
    });
    assert!(errors[0] < 0.7 * errors[1] && errors[1] < 1.0, "{errors:?}");
}

#[test]
#[ignore = "long; run with --ignored"]
fn a_dark_frozen_blurred_or_unplugged_camera_is_bypassed_and_taken_back() {
    let mut frozen = None;
    let blur = |mut frame: Frame| {
        let means: Vec<u8> = frame
            .grey
            .pixels
            .chunks(frame.grey.width)
            .map(|row| (row.iter().map(|pixel| usize::from(*pixel)).sum::<usize>() / row.len()) as u8)
            .collect();
        frame
            .grey
            .pixels
            .iter_mut()
            .enumerate()
            .for_each(|(index, pixel)| *pixel = means[index / frame.grey.width] + *pixel % 2);
        Some(frame)
    };
    for results in [
        with_frames(14.0, 15.5, |mut frame| {
            frame.grey.pixels.iter_mut().for_each(|pixel| *pixel %= 3);
            Some(frame)
        }),
        with_frames(14.0, 15.5, |frame| Some(Frame { grey: frozen.get_or_insert(frame.grey).clone(), ..frame })),
        with_frames(14.0, 15.5, blur),
        with_frames(14.0, 15.5, |_| None),
    ] {
        assert_eq!(
            [13.9, 14.25, 15.4, 16.0].map(|t| results.at(t).state),
            [State::Tracking, State::Degraded, State::Degraded, State::Tracking]
        );
        assert!(
            !results.at(15.0).uses(SensorId::CAMERA)
                && results.absolute_error(&TUNNEL) < 0.25
                && results.worst_step(&TUNNEL) < 0.005
        );
    }
}

#[test]
fn a_vehicle_that_keeps_pace_does_not_drag_the_pose() {
    // Two fifths of the view stand still in the image, as the back of a lorry does.
    let mut lorry = None;
    let results = with_frames(13.0, 20.0, |mut frame| {
        let back: &Vec<u8> = lorry.get_or_insert_with(|| frame.grey.pixels.clone());
        (0..back.len()).filter(|index| index % 256 < 100).for_each(|index| frame.grey.pixels[index] = back[index]);
        Some(frame)
    });
    assert!(results.absolute_error(&TUNNEL) < 0.25 && results.at(19.0).state == State::Tracking);
}

#[test]
#[ignore = "long; run with --ignored"]
fn a_silent_or_blind_lidar_is_bridged_by_the_camera() {
    let is_out = |one: &Measurement| kind_of(one) == SensorKind::Lidar && (5.0..9.0).contains(&seconds(one));
    let blinded = |one: Measurement| match &one {
        Measurement::Points(sweep) if is_out(&one) => PointBatch { points: Points::default(), ..**sweep }.into(),
        _ => one,
    };
    for results in
        [run(&TUNNEL.config, without(&[]).filter(|one| !is_out(one))), run(&TUNNEL.config, without(&[]).map(blinded))]
    {
        assert_eq!([5.2, 8.5, 10.5].map(|t| results.at(t).state), [State::Degraded, State::Degraded, State::Tracking]);
        assert!(
            results.at(8.5).uses(SensorId::CAMERA)
                && !results.at(8.5).uses(SensorId::LIDAR)
                && results.counters.restarts == 0
        );
        assert!(results.absolute_error(&TUNNEL) < 0.5, "{}", results.absolute_error(&TUNNEL));
    }
}
