//! What goes wrong in the field: each fault gives the right pose, or is named and not published as `tracking`.

use std::sync::LazyLock;

use super::*;
use crate::config::Mount;
use crate::sensor::Raw;
use crate::sensor::clock::{Restamper, SensorTime};
use crate::sensor::imu::GRAVITY;
use crate::sim::trial::decoded;

type Fault<'a> = &'a dyn Fn(&mut ImuSample);

fn rendered(scenario: Scenario) -> (Simulation, Vec<Raw>) {
    let simulation = Simulation::new(scenario, 9.0, 8);
    let messages = simulation.messages().collect();
    (simulation, messages)
}

static STREET: LazyLock<(Simulation, Vec<Raw>)> = LazyLock::new(|| rendered(Scenario::Street));
static SWUNG: LazyLock<(Simulation, Vec<Raw>)> = LazyLock::new(|| rendered(Scenario::Swung));

fn with_imu(
    (simulation, messages): &(Simulation, Vec<Raw>),
    config: &Config,
    change: impl Fn(&mut ImuSample),
) -> (Results, String) {
    let mut messages = messages.clone();
    messages.iter_mut().for_each(|raw| {
        if let Raw::Imu(sample) = raw {
            change(sample)
        }
    });
    messages.sort_by_key(Raw::time);
    let mut results = run(config, decoded(messages));
    let problems = results.monitor.take_problems(true).join("\n");
    let error_m = results.absolute_error(simulation);
    assert!(
        error_m < 0.25 && results.worst_trusted_velocity(simulation) < 0.5,
        "{error_m} m, {} m/s: {problems}",
        results.worst_trusted_velocity(simulation)
    );
    (results, problems)
}

#[test]
fn a_sound_imu_is_not_blamed() {
    for drive in [&*STREET, &*SWUNG] {
        let (results, problems) = with_imu(drive, &drive.0.config, |_| ());
        assert!(problems.is_empty() && results.at(8.5).state == State::Tracking, "{problems}");
    }
}

#[test]
fn wrong_units_and_a_stuck_axis_are_named_and_the_lidar_carries_on() {
    let removed = |sample: &mut ImuSample| {
        let world_from_imu = SWUNG.0.world_from_body(sample.time) * SWUNG.0.config.imu.mount.body_from_sensor();
        sample.accel -= world_from_imu.rotation.inverse() * Vec3::z() * GRAVITY;
    };
    let faults: [(Fault, &str); 5] = [
        (&|sample| sample.accel /= GRAVITY, "in g"),
        (&removed, "gravity has been removed"),
        (&|sample| sample.gyro *= 1f64.to_degrees() / 2.0, "deg/s"),
        (&|sample| sample.accel.x = -4.0 * GRAVITY, "x axis is saturated or stuck"),
        (&|sample| (sample.gyro.y, sample.accel.y) = (-sample.gyro.y, -sample.accel.y), "mirror"),
    ];
    for (fault, name) in faults {
        let (results, problems) = with_imu(&SWUNG, &SWUNG.0.config, fault);
        assert!(problems.contains(name) && results.at(8.5).state == State::Degraded, "{name}: {problems}");
    }
}

#[test]
fn accelerations_of_the_wrong_sign_are_named_at_rest() {
    let mut monitor = crate::rig::Monitor::new(&Default::default());
    (0..400).for_each(|step| {
        monitor.sample(&ImuSample {
            time: START.plus(f64::from(step) / 200.0),
            gyro: Vec3::zeros(),
            accel: Vec3::z() * -GRAVITY,
        })
    });
    assert!(monitor.take_problems(true)[0].contains("upside down"));
}

#[test]
fn a_wrong_mount_is_named() {
    let right = SWUNG.0.config.imu.mount;
    let turned = |turn: Vec3| Mount::of(&(right.body_from_sensor() * Pose::rotation(turn)));
    let inverse = Mount::of(&(Pose::rotation(Vec3::z() * 0.6) * right.body_from_sensor()).inverse());
    for mount in [turned(Vec3::z() * 90f64.to_radians()), turned(Vec3::x() * 180f64.to_radians()), inverse] {
        let mut config = SWUNG.0.config.clone();
        config.imu.mount = mount;
        let problems = with_imu(&SWUNG, &config, |_| ()).1;
        assert!(problems.contains("mount disagrees"), "{mount:?}: {problems}");
    }
}

#[test]
fn a_clock_offset_is_named_when_it_does_harm() {
    for (offset_ms, is_named) in [(5, false), (20, true), (80, true)] {
        let problems =
            with_imu(&SWUNG, &SWUNG.0.config, |sample| sample.time = sample.time.plus(f64::from(offset_ms) * 1e-3)).1;
        assert_eq!(problems.contains(&format!("by {offset_ms} ms")), is_named, "{problems}");
    }
}

/// As the daemon takes them: the IMU is on a clock of its own, and what `spoil` makes of each message arrives.
fn live(mut spoil: impl FnMut(f64, Raw) -> Vec<(Time, Raw)>) -> Results {
    let mut arrivals: Vec<_> = STREET.1.iter().flat_map(|raw| spoil(raw.time().since(START), raw.clone())).collect();
    let mut clock = Restamper::default();
    arrivals.sort_by_key(|(arrival, _)| *arrival);
    let received = arrivals.into_iter().filter_map(|(arrival, raw)| match raw {
        Raw::Imu(sample) => {
            Some(Raw::Imu(ImuSample { time: clock.host_time(SensorTime(sample.time.0), arrival)?, ..sample }))
        }
        Raw::Packet(_, bytes) => Some(Raw::Packet(arrival, bytes)),
        frame => Some(frame),
    });
    run(&STREET.0.config, decoded(received))
}

#[track_caller]
fn assert_recovers(results: &Results) {
    let error_m = results.absolute_error(&STREET.0);
    let velocity = results.worst_trusted_velocity(&STREET.0);
    assert!(
        error_m < 0.1 && velocity < 0.5 && results.at(8.5).state == State::Tracking,
        "{error_m} m, {velocity} m/s, {:?}",
        results.counters
    );
}

fn stepped(mut raw: Raw, sensor: Sensor, step_s: f64) -> Raw {
    match (&mut raw, sensor) {
        (Raw::Imu(sample), Sensor::Imu) => sample.time = sample.time.plus(step_s),
        (Raw::Packet(_, bytes), Sensor::Lidar) => {
            let stamp_us = f64::from(u32::from_le_bytes(bytes[1200..1204].try_into().unwrap())) + step_s * 1e6;
            bytes[1200..1204].copy_from_slice(&(stamp_us.rem_euclid(3.6e9) as u32).to_le_bytes());
        }
        _ => {}
    }
    raw
}

#[test]
fn either_clock_may_start_anywhere_and_step_either_way() {
    for (sensor, step_s) in
        itertools::iproduct!([Sensor::Imu, Sensor::Lidar], [-1020.0, -0.3, -0.05, 0.05, 0.3, 1800.0])
    {
        let epoch_s = if sensor == Sensor::Imu { -8.5 * 3.156e7 } else { 0.0 };
        println!("{sensor:?} steps by {step_s} s");
        assert_recovers(&live(|t, raw| {
            vec![(raw.time(), stepped(raw, sensor, epoch_s + if t > 4.0 { step_s } else { 0.0 }))]
        }));
    }
}

#[test]
fn messages_may_be_lost_repeated_reordered_and_late() {
    let mut rng = crate::math::numeric::rng(5);
    let mut chance = move || rand::RngExt::random::<f64>(&mut rng);
    assert_recovers(&live(|_, raw| if chance() < 0.2 { vec![] } else { vec![(raw.time(), raw)] }));
    assert_recovers(&live(|_, raw| vec![(raw.time(), raw.clone()), (raw.time().plus(0.003), raw)]));
    assert_recovers(&live(|_, raw| vec![(raw.time().plus(if chance() < 0.1 { 0.01 } else { 1e-4 } * chance()), raw)]));
    // The receiver stalls for 200 ms.
    assert_recovers(&live(|t, raw| vec![(if (4.0..4.2).contains(&t) { START.plus(4.2) } else { raw.time() }, raw)]));
}

#[test]
fn either_sensor_may_start_late() {
    for is_late in [|raw: &Raw| matches!(raw, Raw::Imu(_)), |raw: &Raw| matches!(raw, Raw::Packet(..))] {
        assert_recovers(&live(|t, raw| if t < 4.5 && is_late(&raw) { vec![] } else { vec![(raw.time(), raw)] }));
    }
}

#[test]
fn the_lidar_may_see_only_part_of_the_circle() {
    let is_hidden = |raw: &Raw| matches!(raw, Raw::Packet(_, bytes) if (9000..27_000).contains(&u16::from_le_bytes([bytes[2], bytes[3]])));
    assert_recovers(&live(|_, raw| if is_hidden(&raw) { vec![] } else { vec![(raw.time(), raw)] }));
}

#[test]
fn the_host_clock_may_step_either_way() {
    for step_s in [-3600.0, -0.5, 3600.0] {
        let moved = |mut one: Measurement| {
            one.restamp(one.time().plus(if seconds(&one) > 4.0 { step_s } else { 0.0 }));
            one
        };
        let last = run(&STREET.0.config, decoded(STREET.1.clone()).into_iter().map(moved)).stream.pop().unwrap();
        assert!(last.state == State::Tracking && (last.velocity[0] - 12.0).abs() < 0.5, "{step_s}: {last:?}");
    }
}

#[test]
fn a_world_that_changes_at_a_stroke_is_never_published_as_tracking() {
    let elsewhere = measurements(&Simulation::new(Scenario::Fast, 9.0, 3));
    let before = decoded(STREET.1.clone()).into_iter().filter(|one| seconds(one) < 5.0);
    let results = run(
        &STREET.0.config,
        before.chain(elsewhere.into_iter().filter(|one| seconds(one) >= 5.0)).filter(|one| !is_imu(one)),
    );
    let is_wrong =
        |pose: &&crate::output::PoseMessage| pose.state == State::Tracking && (pose.velocity[0] - 33.0).abs() > 2.0;
    assert_eq!(results.stream.iter().filter(|pose| pose.t_ns > START.plus(5.2).0).filter(is_wrong).count(), 0);
    assert!(results.counters.restarts >= 1 && results.at(8.5).state == State::Tracking);
}

#[test]
fn a_blind_outage_is_bridged_to_the_right_place_or_ends_in_a_restart() {
    let simulation = Simulation::new(Scenario::Fast, 14.0, 1);
    let all = decoded(simulation.messages().take_while(|raw| raw.time() < START.plus(7.0)));
    let part = |from_s: f64| all.iter().filter(move |one| (from_s..from_s + 1.5).contains(&seconds(one))).cloned();
    for (gap_s, is_elsewhere) in itertools::iproduct!([0.2, 0.4], [false, true]) {
        let resumed_s = if is_elsewhere { 0.0 } else { 5.0 + gap_s };
        let after = part(resumed_s + 0.03).map(|mut one| {
            one.restamp(one.time().plus(5.0 + gap_s - resumed_s));
            one
        });
        let results = run(&simulation.config, part(2.0).chain(part(3.5)).chain(after).filter(|one| !is_imu(one)));
        assert_eq!(results.counters.restarts, u32::from(is_elsewhere), "{gap_s} s");
        assert_eq!(results.at(6.4 + gap_s).state, State::Tracking);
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
    let mut all = decoded(STREET.1.clone());
    for sweep in all.iter_mut().filter_map(|one| if let Measurement::Sweep(sweep) = one { Some(sweep) } else { None }) {
        (0..sweep.len()).for_each(|at| sweep.z[at] += sweep.x[at].hypot(sweep.y[at]) * 0.2f32.to_radians());
    }
    let results = run(&STREET.0.config, all);
    assert!(results.absolute_error(&STREET.0) < 0.1, "{}", results.absolute_error(&STREET.0));
}
