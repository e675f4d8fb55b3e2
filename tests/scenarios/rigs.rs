//! Rigs with lidars of other makes, and with several.

use loamd::internals::drivers::lidar::make::Uncalibrated;
use loamd::internals::drivers::lidar::router::Router;
use loamd::internals::drivers::{Message, Packet};
use loamd::internals::estimation::calibration::lidar_filter::Standing;
use loamd::internals::estimation::math::{quantile, se3};
use loamd::internals::estimation::measurement::{Measurement, SensorId};
use loamd::internals::formats::config::{self, Document};
use loamd::internals::lab::simulator::{LidarKind, START, Scenario, Simulation, scene};

use crate::trial::*;

fn rear() -> SensorId {
    SensorId::lidar_named("rear").unwrap()
}

#[test]
fn every_make_puts_its_points_on_the_scene_at_33_metres_a_second() {
    use LidarKind::*;
    for (kind, model) in
        [(Livox, "Mid-360"), (Avia, "Avia or kin"), (Ouster, "OS1-32"), (Hesai, "XT32"), (Robosense, "Helios")]
    {
        let simulation = Simulation::new(Scenario::Fast, 1.01, 1).with_lidars(&[kind]);
        let mut driver = simulation.config.driver(SensorId::LIDAR, Uncalibrated::Refuse).unwrap();
        let sent = simulation.messages().take_while(|sent| sent.message.time().since(START) < 0.35);
        sent.filter(|sent| sent.sensor == SensorId::LIDAR).try_for_each(|sent| driver.take(sent.message)).unwrap();
        let solids: Vec<_> = simulation.scene.solids.iter().collect();
        let mut errors_m = Vec::new();
        while let Some(reading) = driver.next_reading() {
            let Measurement::Points(batch) = reading.measurement else { continue };
            for point in batch.points.iter().step_by(97) {
                let pose = simulation.world_from_body(batch.span.start.plus(point.time_s.into()))
                    * simulation.config.lidar.mount.body_from_sensor();
                // From 0.3 m before it, since the beam need not leave from the lidar's origin.
                let direction = pose.rotation * point.position.cast::<f64>().normalize();
                let before = se3::transform(&pose, &point.position.cast()) - direction * 0.3;
                errors_m.push(scene::cast(&solids, &before, &direction).map_or(1.0, |hit| (hit.range_m - 0.3).abs()));
            }
        }
        let tally = driver.tally();
        assert_eq!(
            (tally.lidar.model, tally.lost + tally.malformed, tally.lidar.imu_samples > 30),
            (Some(model), 0, kind.has_imu())
        );
        assert!(
            errors_m.len() > 100 && quantile(&mut errors_m, 0.9).unwrap() < 0.04,
            "{model}: {:?}",
            quantile(&mut errors_m, 0.9)
        );
    }
}

#[test]
fn two_lidars_find_each_other_and_either_carries_on_alone_with_its_own_imu() {
    let simulation = Simulation::new(Scenario::Street, 10.0, 0).with_lidars(&[LidarKind::Ouster, LidarKind::Livox]);
    let mut all = readings(simulation.messages());
    // The second is 12 ms late. The first loses its power for 1.5 s, and then the second does.
    all.iter_mut().filter(|one| one.sensor == rear()).for_each(|one| one.measurement.restamp(one.time().plus(0.012)));
    all.retain(|one| !if one.sensor == rear() { 8.5..9.3 } else { 6.0..7.5 }.contains(&seconds(&one.measurement)));
    let results = run_readings(&simulation.stated_config(), all);

    assert!(
        results.absolute_error(&simulation) < 0.05 && results.counters.restarts == 0,
        "{}",
        results.absolute_error(&simulation)
    );
    assert!(
        results.tracking_share() > 0.7 && results.broken_promises(&simulation) == 0,
        "{}",
        results.tracking_share()
    );
    let in_use = |t: f64| [SensorId::LIDAR, rear(), SensorId::IMU].map(|id| results.at(t).in_use[&id]);
    assert_eq!([5.5, 7.3, 8.3, 9.2].map(in_use), [[true; 3], [false, true, true], [true; 3], [true, false, true]]);
    let found = results.calibration.lidars[0].mount;
    let error = se3::between(&simulation.config.lidars["rear"].mount.body_from_sensor(), &found.body_from_sensor);
    assert!(se3::linear(&error).norm() < 0.03 && se3::angular(&error).norm() < 2e-3, "{error}");
    assert!((found.offset_s + 0.012).abs() < 0.004, "{}", found.offset_s);
}

#[test]
fn a_lidar_whose_mount_is_far_off_is_set_aside_and_named() {
    let simulation = Simulation::new(Scenario::Fast, 3.0, 0).with_lidars(&[LidarKind::Velodyne; 2]);
    let mut config = simulation.config.clone();
    config.lidars.values_mut().for_each(|keys| keys.mount.rpy_deg[2] -= 40.0);
    let results = run_readings(&config, readings(simulation.messages()));
    assert_eq!(results.calibration.lidars[0].standing, Standing::Misplaced);
    assert!(results.warnings(&config).contains("lidars.rear.mount") && results.absolute_error(&simulation) < 0.05);
}

#[test]
fn packets_go_to_their_lidar_by_address_calibration_or_port_and_never_by_a_guess() {
    let simulation = Simulation::new(Scenario::Fast, 0.05, 0).with_lidars(&[LidarKind::Livox, LidarKind::Ouster]);
    let packets = simulation
        .messages()
        .filter_map(|sent| if let Message::Packet(packet) = sent.message { Some((sent.sensor, packet)) } else { None });
    let (notes, packets): (Vec<_>, Vec<(SensorId, Packet)>) =
        packets.partition(|(_, packet)| packet.payload.starts_with(b"#loamd"));
    let metadata = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&metadata, notes[0].1.payload.splitn(2, |byte| *byte == b'\n').last().unwrap()).unwrap();
    let routed = |keys: &str| {
        let config = config::load(&[], Some(Document::Text(&format!("[lidars.rear]\n{keys}"))), &[]).unwrap();
        let mut router = Router::new([SensorId::LIDAR, rear()].map(|id| config.route(id).unwrap()));
        let right = packets
            .iter()
            .map(|(id, packet)| Ok(router.route(packet)?.inspect(|routed| assert_eq!(routed, id)).is_some()));
        right
            .collect::<loamd::internals::error::Result<Vec<bool>>>()
            .map(|right| right.iter().filter(|right| !**right).count())
    };
    assert_eq!(routed("address = '192.168.1.202'").unwrap(), 0);
    assert_eq!(routed("listen = '0.0.0.0:7502'").unwrap(), 0);
    // A calibration says nothing of an IMU packet, so those before a lidar's first points are left out.
    let mut lidars = Vec::new();
    let early = packets.iter().filter(|(id, packet)| {
        lidars.extend((packet.payload.len() > 100).then_some(*id));
        !lidars.contains(id)
    });
    assert_eq!(routed(&format!("calibration = {:?}", metadata.path())).unwrap(), early.count());
    assert!(routed("").unwrap_err().to_string().contains("could be lidar or lidars.rear"));
}
