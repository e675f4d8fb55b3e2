//! What goes wrong in the field: each fault gives the right pose, or is named and not published as `tracking`.

use std::sync::LazyLock;

use itertools::Itertools;
use loamd::internals::drivers::imu::line::SampleLine;
use loamd::internals::drivers::{Message, Packet, SensorMessage};
use loamd::internals::estimation::math::{Pose, Time, Vec3};
use loamd::internals::estimation::measurement::{GRAVITY, ImuSample, Measurement, SensorId, SensorKind};
use loamd::internals::estimation::odometry::{PoseMessage, State};
use loamd::internals::formats::config::{Config, Mount};
use loamd::internals::lab::simulator::{START, Scenario, Simulation};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use crate::trial::*;

type Fault<'a> = &'a dyn Fn(&mut ImuSample);

static STREET: LazyLock<Rendered> = LazyLock::new(|| Rendered::new(Simulation::new(Scenario::Street, 9.0, 8)));
static SWUNG: LazyLock<Rendered> = LazyLock::new(|| Rendered::new(Simulation::new(Scenario::Swung, 9.0, 8)));

fn with_imu(
    Rendered { simulation, messages }: &Rendered,
    config: &Config,
    change: impl Fn(&mut ImuSample),
) -> (Results, String) {
    let mut all = decoded(messages.clone());
    for one in &mut all {
        if let Measurement::Imu(sample) = one {
            change(sample)
        }
    }
    all.sort_by_key(Measurement::time);
    let results = run(config, all);
    let problems = results.warnings(config);
    let error_m = results.absolute_error(simulation);
    assert!(
        error_m < 0.25 && results.broken_promises(simulation) == 0,
        "{error_m} m, {} broken promises: {problems}",
        results.broken_promises(simulation)
    );
    (results, problems)
}

#[test]
fn a_sound_imu_is_not_blamed() {
    for drive in [&*STREET, &*SWUNG] {
        let (results, problems) = with_imu(drive, &drive.simulation.config, |_| ());
        assert!(problems.is_empty() && results.at(8.5).state == State::Tracking, "{problems}");
    }
}

#[test]
fn an_imu_that_no_calibration_mends_is_named_and_the_lidar_carries_on() {
    let removed = |sample: &mut ImuSample| {
        let world_from_imu =
            SWUNG.simulation.world_from_body(sample.time) * SWUNG.simulation.config.imu.mount.body_from_sensor();
        sample.accel -= world_from_imu.rotation.inverse() * Vec3::z() * GRAVITY;
    };
    let faults: [(Fault, &str); 3] = [
        (&removed, "gravity has been removed"),
        (&|sample| sample.accel.x = -4.0 * GRAVITY, "x axis is saturated or stuck"),
        (&|sample| (sample.gyro.y, sample.accel.y) = (-sample.gyro.y, -sample.accel.y), "mirror"),
    ];
    for (fault, name) in faults {
        let (results, problems) = with_imu(&SWUNG, &SWUNG.simulation.config, fault);
        assert!(problems.contains(name) && results.at(8.5).state == State::Degraded, "{name}: {problems}");
    }
}

#[test]
fn accelerations_of_the_wrong_sign_are_named_at_rest() {
    let simulation = Simulation::new(Scenario::Parked, 12.0, 1);
    let parked = simulation.messages().take_while(|one| one.message.time() < START.plus(2.5)).collect();
    let (_, problems) = with_imu(
        &Rendered { messages: parked, simulation: Simulation::new(Scenario::Parked, 12.0, 1) },
        &simulation.config,
        |sample| sample.accel = -sample.accel,
    );
    assert!(problems.contains("upside down"), "{problems}");
}

#[test]
fn a_wrong_mount_is_found_and_named() {
    let right = SWUNG.simulation.config.imu.mount;
    let turned = |turn: Vec3| Mount::of(&(right.body_from_sensor() * Pose::rotation(turn)));
    let inverse = Mount::of(&(Pose::rotation(Vec3::z() * 0.6) * right.body_from_sensor()).inverse());
    for mount in [turned(Vec3::z() * 90f64.to_radians()), turned(Vec3::x() * 180f64.to_radians()), inverse] {
        let mut config = SWUNG.simulation.config.clone();
        config.imu.mount = mount;
        let (results, problems) = with_imu(&SWUNG, &config, |_| ());
        let found = results.calibration.imu.unwrap().mount.body_from_sensor.rotation;
        assert!(
            problems.contains("mount disagrees") && found.angle_to(&right.body_from_sensor().rotation) < 0.02,
            "{mount:?}: {problems}"
        );
    }
}

#[test]
fn a_clock_offset_is_found_and_a_large_one_is_named() {
    for (offset_ms, is_named) in [(5, false), (20, true), (80, true), (-200, true)] {
        let (results, problems) = with_imu(&SWUNG, &SWUNG.simulation.config, |sample| {
            sample.time = sample.time.plus(f64::from(offset_ms) * 1e-3)
        });
        let found_ms = -1e3 * results.calibration.imu.unwrap().mount.offset_s;
        assert!(
            (found_ms - f64::from(offset_ms)).abs() < 1.5 && problems.contains("clock is off") == is_named,
            "{found_ms}: {problems}"
        );
    }
}

/// A message, and when it reaches the daemon.
#[derive(Clone)]
struct Arrival {
    time: Time,
    sensor: SensorId,
    message: Message,
}

impl Arrival {
    fn seconds(&self) -> f64 {
        self.time.since(START)
    }

    fn delayed(self, seconds: f64) -> Self {
        Self { time: self.time.plus(seconds), ..self }
    }
}

/// As the daemon takes them: the IMU sends lines on a clock of its own, and what `spoil` makes of each message arrives.
fn live(spoil: impl FnMut(Arrival) -> Vec<Arrival>) -> Results {
    let sent = STREET.messages.iter().cloned().map(|SensorMessage { sensor, message }| Arrival {
        time: message.time(),
        sensor,
        message,
    });
    let received = sent.flat_map(spoil).sorted_by_key(|one| one.time).map(|Arrival { time, sensor, message }| {
        let payload = match message {
            Message::Packet(packet) => packet.payload,
            Message::Decoded(Measurement::Imu(sample)) => SampleLine(&sample).to_string().into_bytes(),
            Message::Decoded(_) => unreachable!("the street has no camera"),
        };
        SensorMessage { sensor, message: Message::Packet(Packet::new(time, payload)) }
    });
    run_readings(&STREET.simulation.config, readings(received))
}

#[track_caller]
fn assert_recovers(results: &Results) {
    let error_m = results.absolute_error(&STREET.simulation);
    let velocity = results.worst_trusted_velocity(&STREET.simulation);
    assert!(
        error_m < 0.1 && velocity < 0.5 && results.at(8.5).state == State::Tracking,
        "{error_m} m, {velocity} m/s, {:?}",
        results.counters
    );
}

fn stepped(mut one: Arrival, sensor: SensorKind, step_s: f64) -> Arrival {
    match (&mut one.message, sensor) {
        (Message::Decoded(Measurement::Imu(sample)), SensorKind::Imu) => sample.time = sample.time.plus(step_s),
        (Message::Packet(Packet { payload: bytes, .. }), SensorKind::Lidar) => {
            let stamp_us = f64::from(u32::from_le_bytes(bytes[1200..1204].try_into().unwrap())) + step_s * 1e6;
            bytes[1200..1204].copy_from_slice(&(stamp_us.rem_euclid(3.6e9) as u32).to_le_bytes());
        }
        _ => {}
    }
    one
}

#[test]
#[ignore = "long; run with --ignored"]
fn either_clock_may_start_anywhere_and_step_either_way() {
    for (sensor, step_s) in
        itertools::iproduct!([SensorKind::Imu, SensorKind::Lidar], [-1020.0, -0.3, -0.05, 0.05, 0.3, 1800.0])
    {
        let epoch_s = if sensor == SensorKind::Imu { -8.5 * 3.156e7 } else { 0.0 };
        println!("{sensor:?} steps by {step_s} s");
        assert_recovers(&live(|one| {
            let offset_s = epoch_s + if one.seconds() > 4.0 { step_s } else { 0.0 };
            vec![stepped(one, sensor, offset_s)]
        }));
    }
}

#[test]
fn messages_may_be_lost_repeated_reordered_and_late() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(5);
    let mut chance = move || rand::RngExt::random::<f64>(&mut rng);
    assert_recovers(&live(|one| if chance() < 0.2 { vec![] } else { vec![one] }));
    assert_recovers(&live(|one| vec![one.clone(), one.delayed(0.003)]));
    assert_recovers(&live(|one| vec![one.delayed(if chance() < 0.1 { 0.01 } else { 1e-4 } * chance())]));
    // The receiver stalls for 200 ms.
    assert_recovers(&live(|one| {
        vec![if (4.0..4.2).contains(&one.seconds()) { Arrival { time: START.plus(4.2), ..one } } else { one }]
    }));
}

#[test]
fn either_sensor_may_start_late() {
    for late in [SensorId::IMU, SensorId::LIDAR] {
        assert_recovers(&live(|one| if one.seconds() < 4.5 && one.sensor == late { vec![] } else { vec![one] }));
    }
}

#[test]
fn the_lidar_may_see_only_part_of_the_circle() {
    let is_hidden = |message: &Message| matches!(message, Message::Packet(Packet { payload: bytes, .. }) if (9000..27_000).contains(&u16::from_le_bytes([bytes[2], bytes[3]])));
    assert_recovers(&live(|one| if is_hidden(&one.message) { vec![] } else { vec![one] }));
}

#[test]
fn the_host_clock_may_step_either_way() {
    for step_s in [-3600.0, -0.5, 3600.0] {
        let moved = |mut one: Measurement| {
            one.restamp(one.time().plus(if seconds(&one) > 4.0 { step_s } else { 0.0 }));
            one
        };
        let last = run(&STREET.simulation.config, decoded(STREET.messages.clone()).into_iter().map(moved))
            .stream
            .pop()
            .unwrap();
        assert!(last.state == State::Tracking && (last.velocity[0] - 12.0).abs() < 0.5, "{step_s}: {last:?}");
    }
}

#[test]
fn a_world_that_changes_at_a_stroke_is_never_published_as_tracking() {
    let elsewhere = measurements(&Simulation::new(Scenario::Fast, 9.0, 3));
    let before = decoded(STREET.messages.clone()).into_iter().filter(|one| seconds(one) < 5.0);
    let results = run(
        &STREET.simulation.config,
        before.chain(elsewhere.into_iter().filter(|one| seconds(one) >= 5.0)).filter(|one| !is_imu(one)),
    );
    let is_wrong = |pose: &&PoseMessage| pose.state == State::Tracking && (pose.velocity[0] - 33.0).abs() > 2.0;
    assert_eq!(results.stream.iter().filter(|pose| pose.t_ns > START.plus(5.2).0).filter(is_wrong).count(), 0);
    assert!(results.counters.restarts >= 1 && results.at(8.5).state == State::Tracking);
}

#[test]
fn a_blind_outage_is_bridged_to_the_right_place_or_ends_in_a_restart() {
    let simulation = Simulation::new(Scenario::Fast, 14.0, 1);
    let all = decoded(simulation.messages().take_while(|one| one.message.time() < START.plus(8.2)));
    let part = |from_s: f64, length_s: f64| {
        all.iter().filter(move |one| (from_s..from_s + length_s).contains(&seconds(one))).cloned()
    };
    for (gap_s, is_elsewhere) in itertools::iproduct!([0.2, 0.4], [false, true]) {
        let resumed_s = if is_elsewhere { 0.0 } else { 5.0 + gap_s };
        let after = part(resumed_s + 0.03, 2.7).map(|mut one| {
            one.restamp(one.time().plus(5.0 + gap_s - resumed_s));
            one
        });
        let results = run(&simulation.config, part(2.0, 3.0).chain(after).filter(|one| !is_imu(one)));
        assert_eq!(results.counters.restarts, u32::from(is_elsewhere), "{gap_s} s");
        assert_eq!(results.at(7.6 + gap_s).state, State::Tracking);
    }
}

#[test]
fn the_map_stops_growing_at_rest() {
    let [short, long] = [3.0, 9.0].map(|seconds| {
        let simulation = Simulation {
            route: Box::new(|_| Pose::translation(0.0, 0.0, 0.5)),
            seconds,
            ..Simulation::new(Scenario::Street, 3.0, 1)
        };
        run(&simulation.config, measurements(&simulation)).counters.peak_voxels
    });
    assert!(short > 1000 && long == short, "{short} {long}");
}

#[test]
fn a_beam_error_of_a_fifth_of_a_degree_does_not_bend_level_ground() {
    let mut all = decoded(STREET.messages.clone());
    for sweep in all.iter_mut().filter_map(|one| if let Measurement::Points(sweep) = one { Some(sweep) } else { None })
    {
        (0..sweep.points.len())
            .for_each(|at| sweep.points.z[at] += sweep.points.x[at].hypot(sweep.points.y[at]) * 0.2f32.to_radians());
    }
    let results = run(&STREET.simulation.config, all);
    assert!(results.absolute_error(&STREET.simulation) < 0.1, "{}", results.absolute_error(&STREET.simulation));
}
