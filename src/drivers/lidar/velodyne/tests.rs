//! The decoder on packets that are made by hand.

use proptest::prelude::*;

use super::calibration::{Calibration, Laser};
use super::decoder::VelodyneDecoder;
use super::model::{Firing, Model};
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::{Intake, IntakeSettings};
use crate::drivers::lidar::make::Uncalibrated;
use crate::drivers::message::Packet;
use crate::drivers::tally::Tally;
use crate::error::Result;
use crate::estimation::math::{Time, Vec3f, simd};
use crate::estimation::measurement::{Measurement, Reading, SensorId, Sweep, SweepCutter};

const MODELS: [Model; 6] = [Model::Vlp16, Model::PuckHiRes, Model::Vlp32c, Model::Hdl32e, Model::Hdl64e, Model::Vls128];

struct Decoded {
    sweeps: Vec<Sweep>,
    tally: Tally,
}

fn decode(calibration: Option<Calibration>, uncalibrated: Uncalibrated, packets: &[Packet]) -> Result<Decoded> {
    let mut decoder = VelodyneDecoder::new(calibration, uncalibrated, simd::best());
    let mut intake = Intake::new(SensorId::LIDAR, IntakeSettings::default());
    packets.iter().try_for_each(|packet| decoder.decode(packet, &mut intake))?;
    decoder.finish(&mut intake)?;
    let mut cutter = SweepCutter::default();
    let mut sweeps = Vec::new();
    while let Some(Reading { measurement: Measurement::Points(batch), .. }) = intake.next_reading() {
        sweeps.extend(cutter.push(*batch));
    }
    Ok(Decoded { sweeps, tally: intake.tally })
}

fn decoded(calibration: Option<Calibration>, packets: &[Packet]) -> Decoded {
    decode(calibration, Uncalibrated::Refuse, packets).unwrap()
}

/// Single-return packets in which every range is `count`, with the head at `degrees(seconds)`.
fn crafted(model: Model, number: usize, count: u16, degrees: impl Fn(f64) -> f64) -> Vec<Packet> {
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
        Packet::new(Time(0).plus(100.0 + start_s), bytes)
    };
    (0..number).map(packet).collect()
}

#[test]
fn each_point_is_in_one_sweep_while_the_motor_speeds_up() {
    let packets = crafted(Model::Vlp16, 750, 5000, |t| 170.0 + 360.0 * (9.0 * t + t * t));
    let Decoded { sweeps, tally } = decoded(None, &packets);
    assert_eq!((sweeps.iter().map(|sweep| sweep.points.len()).sum::<usize>(), tally.malformed), (750 * 384, 0));
    let whole: Vec<f64> =
        sweeps.iter().filter(|sweep| !sweep.is_partial).map(|sweep| 1.0 / sweep.span.seconds()).collect();
    assert!(whole.len() == 9 && whole.is_sorted() && whole[0] > 9.0 && whole[8] < 11.0, "{whole:?}");
}

#[test]
fn the_vlp_32c_counts_four_millimetres() {
    let sweeps = decoded(None, &crafted(Model::Vlp32c, 2, 2500, |t| 3600.0 * t)).sweeps;
    // Laser 5 is level, and its correction of 1.4° turns it to the left.
    let position = sweeps[0].points.at(5).position;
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
            decoded(Some(Calibration { lasers: vec![laser; 64] }), &crafted(Model::Hdl64e, 2, count, |t| 3600.0 * t))
                .sweeps;
        assert!((sweeps[0].points.at(0).position - Vec3f::new(forward_m, 0.026, 0.2)).norm() < 1e-4);
    }
}

#[test]
fn a_missing_or_borrowed_calibration_is_refused() {
    for (model, calibration, expected) in
        [(Model::Hdl64e, None, "not set"), (Model::Vlp16, Calibration::built_in(Model::Hdl32e), "32 lasers")]
    {
        let error = decode(calibration, Uncalibrated::Refuse, &crafted(model, 20, 900, |t| 3600.0 * t)).err();
        assert!(error.unwrap().to_string().contains(expected));
    }
}

#[test]
fn bad_repeated_and_lost_packets_are_counted() {
    let mut packets = crafted(Model::Hdl32e, 60, 900, |t| 3600.0 * t);
    packets[20].payload[300] = 0;
    packets[30].payload.pop();
    packets.insert(41, packets[40].clone());
    let tally = decoded(None, &packets).tally;
    assert_eq!((tally.lidar.packets, tally.malformed, tally.stale, tally.lost), (58, 2, 1, 2));
}

proptest! {
    #![proptest_config(crate::estimation::math::checks::seeded())]

    #[test]
    fn damaged_packets_give_only_finite_points(
        model in 0usize..6,
        damage in prop::collection::vec((0usize..16, prop_oneof![0usize..1206, 1200usize..1206, (0usize..48).prop_map(|i| i / 4 * 100 + i % 4)], any::<u8>()), 0..30),
    ) {
        let mut packets = crafted(MODELS[model], 16, 900, |t| 178.0 + 3600.0 * t);
        damage.into_iter().for_each(|(packet, at, byte)| packets[packet].payload[at] = byte);
        if let Ok(decoded) = decode(None, Uncalibrated::Count, &packets) {
            for sweep in decoded.sweeps {
                prop_assert!(sweep.points.iter().all(|point| point.position.norm() < 300.0 && (0.0..0.26).contains(&point.time_s)));
            }
        }
    }

    #[test]
    fn any_calibration_text_is_read_or_explained(text in "(lasers:|- |laser_id: 0|<px>|</px>|<id_>|[ \n0-9.{},]){0,30}") {
        prop_assert!(Calibration::parse(&text).is_err_and(|cause| !cause.is_empty()));
    }
}
