use std::net::Ipv4Addr;

use proptest::prelude::*;

use super::calibration::Laser;
use super::*;
use crate::math::{Time, Vec3f, simd};
use crate::sensor::{Raw, Sweep};
use crate::sim::{Scenario, Simulation, scene};
use crate::testing::real_data;

const SENDER: Sender = (std::net::SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), DATA_PORT), DATA_PORT);
const MODELS: [Model; 6] = [Model::Vlp16, Model::PuckHiRes, Model::Vlp32c, Model::Hdl32e, Model::Hdl64e, Model::Vls128];

type Packets = Vec<(Time, Vec<u8>)>;

fn decode(mut decoder: Decoder, packets: &Packets) -> (Vec<Sweep>, LidarStats) {
    packets.iter().for_each(|(time, payload)| decoder.push(SENDER, *time, payload).unwrap());
    decoder.finish().unwrap();
    (std::iter::from_fn(|| decoder.next_sweep()).collect(), decoder.stats)
}

fn simulated(model: Model, dual_return: bool) -> (Simulation, Packets) {
    let simulation = Simulation { model, dual_return, ..Simulation::new(Scenario::Fast, 0.17, 1) };
    let packets = simulation
        .messages()
        .filter_map(|raw| if let Raw::Packet(time, bytes) = raw { Some((time, bytes)) } else { None })
        .collect();
    (simulation, packets)
}

/// Single-return packets in which every range is `count`, with the head at `degrees(seconds)`.
fn crafted(model: Model, number: usize, count: u16, degrees: impl Fn(f64) -> f64) -> Packets {
    let banks = model.lasers().div_ceil(32);
    let column_s = Firing::nominal(model).column_us * 1e-6;
    let packet = |index: usize| {
        let start_s = (index * 12 / banks) as f64 * column_s;
        let mut bytes = Vec::new();
        for block in 0..12 {
            bytes.extend([0xFF, [0xEE, 0xDD, 0xCC, 0xBB][block % banks]]);
            bytes.extend(
                ((degrees(start_s + (block / banks) as f64 * column_s).rem_euclid(360.0) * 100.0) as u16).to_le_bytes(),
            );
            bytes.extend([count as u8, (count >> 8) as u8, 9].repeat(32));
        }
        bytes.extend(((start_s * 1e6).round() as u32).to_le_bytes());
        bytes.extend([0x37, model.product_byte().unwrap_or(0)]);
        (Time(0).plus(100.0 + start_s), bytes)
    };
    (0..number).map(packet).collect()
}

#[test]
fn every_model_puts_its_points_on_the_scene_at_33_metres_a_second() {
    for (model, dual) in MODELS.into_iter().flat_map(|model| [(model, false), (model, true)]) {
        let (simulation, packets) = simulated(model, dual);
        let (sweeps, stats) = decode(Decoder::new(None).counting_only(), &packets);
        assert_eq!((stats.model, stats.dual_return, stats.lost_packets), (Some(model.name()), dual, 0));
        assert_eq!(sweeps.iter().map(|sweep| sweep.partial).collect::<Vec<_>>(), [true, false, true]);
        // Equal returns of one firing are one point.
        assert!(sweeps[1].len() as f64 <= 0.1001e6 / Firing::nominal(model).column_us * model.lasers().max(32) as f64);
        let solids: Vec<_> = simulation.scene.solids.iter().collect();
        let miss = |point: crate::sensor::Point| {
            let pose = simulation.world_from_body(sweeps[1].span.start.plus(point.time_s.into()))
                * simulation.config.lidar.mount.body_from_sensor();
            let beam = pose.rotation * point.position.cast();
            scene::cast(&solids, &pose.translation.vector, &beam.normalize())
                .map_or(1.0, |hit| ((hit.range_m - beam.norm()) * hit.normal.dot(&beam.normalize())).abs())
        };
        let mut misses: Vec<f64> = sweeps[1].points().step_by(37).map(miss).collect();
        assert!(crate::math::quantile(&mut misses, 0.95).unwrap() < 0.04, "{model:?}, dual {dual}");
    }
}

#[test]
fn the_scalar_path_gives_the_same_bits() {
    let near = Laser {
        range_correction: 1.2,
        near_corrections: Some([1.3, 1.1]),
        horizontal_offset: 0.02,
        elevation: 0.1,
        ..Laser::default()
    };
    for (model, calibration) in [(Model::Vlp16, None), (Model::Hdl64e, Some(Calibration(vec![near; 64])))] {
        let packets = simulated(model, true).1;
        let [scalar, best] = [simd::scalar(), simd::best()]
            .map(|level| decode(Decoder::with_level(calibration.clone(), level), &packets).0);
        assert!(scalar == best && scalar[1].len() > 10_000);
    }
}

#[test]
fn each_point_is_in_one_sweep_while_the_motor_speeds_up() {
    let packets = crafted(Model::Vlp16, 750, 5000, |t| 170.0 + 360.0 * (9.0 * t + t * t));
    let (sweeps, stats) = decode(Decoder::new(None), &packets);
    assert_eq!((sweeps.iter().map(Sweep::len).sum::<usize>(), stats.malformed_packets), (750 * 384, 0));
    let whole: Vec<f64> =
        sweeps.iter().filter(|sweep| !sweep.partial).map(|sweep| 1.0 / sweep.span.seconds()).collect();
    assert!(whole.len() == 9 && whole.is_sorted() && whole[0] > 9.0 && whole[8] < 11.0, "{whole:?}");
}

#[test]
fn the_vlp_32c_counts_four_millimetres() {
    let sweeps = decode(Decoder::new(None), &crafted(Model::Vlp32c, 2, 2500, |t| 3600.0 * t)).0;
    // Laser 5 is level, and its correction of 1.4° turns it to the left.
    let position = sweeps[0].point(5).position;
    assert!((position.norm() - 10.0).abs() < 1e-4 && (position.y.atan2(position.x).to_degrees() - 1.383).abs() < 0.005);
}

#[test]
fn the_hdl_64e_near_correction_matches_values_worked_by_hand() {
    let laser = Laser {
        range_correction: 1.2,
        near_corrections: Some([1.3, 1.1]),
        vertical_offset: 0.2,
        horizontal_offset: 0.026,
        ..Laser::default()
    };
    // Straight ahead: 1.1 + 0.1 (m + 1.2 - 1.93) / 23.11 is added up to 25.04 m, and 1.2 beyond.
    for (count, forward_m) in [(1500, 4.10982), (10_000, 21.18338), (20_000, 41.2)] {
        let sweeps =
            decode(Decoder::new(Some(Calibration(vec![laser; 64]))), &crafted(Model::Hdl64e, 2, count, |t| 3600.0 * t))
                .0;
        assert!((sweeps[0].point(0).position - Vec3f::new(forward_m, 0.026, 0.2)).norm() < 1e-4);
    }
}

#[test]
fn a_missing_or_borrowed_calibration_is_refused() {
    for (model, calibration, expected) in
        [(Model::Hdl64e, None, "not set"), (Model::Vlp16, Calibration::built_in(Model::Hdl32e), "32 lasers")]
    {
        let mut decoder = Decoder::new(calibration);
        let error = crafted(model, 20, 900, |t| 3600.0 * t)
            .iter()
            .find_map(|(time, bytes)| decoder.push(SENDER, *time, bytes).err());
        assert!(error.unwrap().to_string().contains(expected));
    }
}

#[test]
fn bad_repeated_and_lost_packets_are_counted() {
    let mut packets = crafted(Model::Hdl32e, 60, 900, |t| 3600.0 * t);
    packets[20].1[300] = 0;
    packets[30].1.pop();
    packets.insert(41, packets[40].clone());
    let stats = decode(Decoder::new(None), &packets).1;
    assert_eq!((stats.packets, stats.malformed_packets, stats.stale_packets, stats.lost_packets), (58, 2, 1, 2));
}

#[test]
fn real_calibration_files_agree_with_the_built_in_tables() {
    for (name, model) in [("vlp32c.db.xml", Model::Vlp32c), ("vls128.ros.yaml", Model::Vls128)] {
        let Some(path) = real_data(&format!("velodyne/{name}")) else { return };
        let file = Calibration::parse(&crate::text::read(&path).unwrap()).unwrap();
        let table = Calibration::built_in(model).unwrap();
        assert_eq!(file.0.len(), table.0.len());
        assert!(
            file.0
                .iter()
                .zip(&table.0)
                .all(|(a, b)| (a.elevation - b.elevation).abs() + (a.rotation - b.rotation).abs() < 1e-4)
        );
    }
}

proptest! {
    #![proptest_config(crate::math::numeric::seeded())]

    #[test]
    fn damaged_packets_give_only_finite_points(
        model in 0usize..6,
        damage in prop::collection::vec((0usize..16, prop_oneof![0usize..1206, 1200usize..1206, (0usize..48).prop_map(|i| i / 4 * 100 + i % 4)], any::<u8>()), 0..30),
    ) {
        let mut packets = crafted(MODELS[model], 16, 900, |t| 178.0 + 3600.0 * t);
        let mut decoder = Decoder::new(None).counting_only();
        damage.into_iter().for_each(|(packet, at, byte)| packets[packet].1[at] = byte);
        if packets.iter().try_for_each(|(time, bytes)| decoder.push(SENDER, *time, bytes)).and_then(|()| decoder.finish()).is_ok() {
            while let Some(sweep) = decoder.next_sweep() {
                prop_assert!(sweep.points().all(|point| point.position.norm() < 300.0 && (0.0..0.26).contains(&point.time_s)));
            }
        }
    }

    #[test]
    fn any_calibration_text_is_read_or_explained(text in "(lasers:|- |laser_id: 0|<px>|</px>|<id_>|[ \n0-9.{},]){0,30}") {
        prop_assert!(Calibration::parse(&text).is_err_and(|cause| !cause.is_empty()));
    }
}
