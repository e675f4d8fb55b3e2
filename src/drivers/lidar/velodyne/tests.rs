//! The decoder on packets that are made by hand.

use proptest::prelude::*;

use super::calibration::{Calibration, Laser};
use super::decoder::VelodyneDecoder;
use super::model::{Firing, Model};
use super::packet::DATA_BYTES;
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::{Intake, IntakeSettings};
use crate::drivers::lidar::arrivals::WIRE_S;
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

/// When the head of `in_view` looks ahead. Its clock then reads zero.
const AHEAD: Time = Time(1_700_000_000_000_000_000);

/// Whether whole packets are left out, or one waits at the edge of the view for the head to come round.
#[derive(Clone, Copy, Debug)]
enum Blind {
    BetweenPackets,
    WithinPackets,
}

/// Two seconds of a lidar at 10 Hz that sees `view_deg` about the front.
fn in_view(model: Model, view_deg: f64, blind: Blind) -> Vec<Packet> {
    let column_s = Firing::nominal(model).column_us * 1e-6;
    let is_seen = |t: &f64| (3600.0 * t + view_deg / 2.0) % 360.0 < view_deg;
    let all: Vec<f64> = (0..(2.0 / column_s) as u32).map(|column| f64::from(column) * column_s).collect();
    let sent: Vec<f64> = match blind {
        Blind::BetweenPackets => all.chunks(12).filter(|times| is_seen(&times[0])).flatten().copied().collect(),
        Blind::WithinPackets => all.into_iter().filter(is_seen).collect(),
    };
    let packet = |times: &[f64; 12]| {
        let mut bytes = Vec::with_capacity(DATA_BYTES);
        for t in times {
            bytes.extend([0xFF, 0xEE]);
            bytes.extend(((360_000.0 * t % 36_000.0) as u16).to_le_bytes());
            // Only the first laser, which fires as the column starts, has a return.
            bytes.extend([0, 20, 9].into_iter().chain([0; 93]));
        }
        bytes.extend(((times[0] * 1e6).round() as u32).to_le_bytes());
        bytes.extend([0x37, model.product_byte().unwrap_or(0)]);
        Packet::new(AHEAD.plus(times[11] + column_s + WIRE_S), bytes)
    };
    sent.as_chunks().0.iter().map(packet).collect()
}

/// As the ROS 1 driver records them: each at the middle of the wait for it.
fn stamped_mid_wait(packets: &[Packet]) -> Vec<Packet> {
    let middle = |[last, packet]: &[Packet; 2]| Packet {
        arrival: Time(last.arrival.0.midpoint(packet.arrival.0)),
        ..packet.clone()
    };
    packets.array_windows().map(middle).collect()
}

/// The least and the most by which a point's time is later than its azimuth says, in milliseconds.
fn lateness_ms(model: Model, sweeps: &[Sweep]) -> [f64; 2] {
    let correction_rad = Calibration::built_in(model).unwrap().lasers[0].rotation;
    let mut bounds = [f64::INFINITY, f64::NEG_INFINITY];
    for (sweep, point) in sweeps.iter().flat_map(|sweep| sweep.points.iter().map(move |point| (sweep, point))) {
        let azimuth_rad = correction_rad - f64::from(point.position.y.atan2(point.position.x));
        let time_ms = 1e3 * (sweep.span.start.since(AHEAD) + f64::from(point.time_s));
        let late_ms = (time_ms - 100.0 * azimuth_rad / std::f64::consts::TAU + 50.0).rem_euclid(100.0) - 50.0;
        bounds = [bounds[0].min(late_ms), bounds[1].max(late_ms)];
    }
    bounds
}

#[test]
fn columns_after_a_blind_sector_in_their_packet_have_their_true_times() {
    for (model, view_deg) in itertools::iproduct!([Model::Vlp16, Model::Vlp32c], [90.0, 180.0, 270.0]) {
        let Decoded { sweeps, tally } = decoded(None, &in_view(model, view_deg, Blind::WithinPackets));
        let errors_ms = lateness_ms(model, &sweeps);
        assert!(errors_ms.iter().all(|error| error.abs() < 0.06), "{model:?} {view_deg}: {errors_ms:?}");
        assert_eq!(sweeps.iter().filter(|sweep| !sweep.is_partial).count(), 19, "{model:?} {view_deg}");
        assert_eq!([tally.lost, tally.stale, tally.clock_steps], [0; 3], "{model:?} {view_deg}");
    }
}

#[test]
fn a_narrow_blind_sector_in_a_packet_is_no_loss() {
    // The first two of them lie within packets. One between packets could not be told from a loss.
    let tally = decoded(None, &in_view(Model::Vlp16, 350.0, Blind::WithinPackets)[..120]).tally;
    assert_eq!((tally.lidar.packets, tally.lost), (120, 0));
}

#[test]
fn a_packet_stamped_at_the_middle_of_a_blind_sector_does_not_drag_the_clock() {
    for (blind, view_deg) in itertools::iproduct!([Blind::BetweenPackets, Blind::WithinPackets], [90.0, 270.0]) {
        let recorded = stamped_mid_wait(&in_view(Model::Vlp16, view_deg, blind));
        let after_gap = recorded.array_windows().position(|[a, b]| b.arrival.since(a.arrival) > 0.005).unwrap() + 1;
        // A bag that starts with such a packet has no fit to go by, until the first second is over.
        for (first, unsettled) in [(0, 0), (after_gap, 10)] {
            let Decoded { sweeps, tally } = decoded(None, &recorded[first..]);
            // Every packet is early by half of the 1.33 ms from one to the next.
            let errors_ms = lateness_ms(Model::Vlp16, &sweeps[unsettled..]).map(|late_ms| late_ms + 0.66);
            assert!(errors_ms.iter().all(|error| error.abs() < 0.1), "{blind:?} {view_deg} {first}: {errors_ms:?}");
            assert_eq!(tally.clock_steps, 0, "{blind:?} {view_deg} {first}");
        }
    }
}

#[test]
fn under_a_locked_pulse_the_stamps_outrank_the_arrivals() {
    // No pulse, and a locked one.
    for (pulse, expected_ms) in [(0, 7.0), (2, 0.0)] {
        let mut position = Packet::new(AHEAD, vec![0; 512]);
        position.payload[202] = pulse;
        let delayed = |packet: Packet| Packet { arrival: packet.arrival.plus(0.007), ..packet };
        let data = in_view(Model::Vlp16, 270.0, Blind::WithinPackets).into_iter().map(delayed);
        let Decoded { sweeps, tally } = decoded(None, &Vec::from_iter([position].into_iter().chain(data)));
        let errors_ms = lateness_ms(Model::Vlp16, &sweeps).map(|late_ms| late_ms - expected_ms);
        assert!(errors_ms.iter().all(|error| error.abs() < 0.06), "{pulse}: {errors_ms:?}");
        assert_eq!(tally.is_synchronised, pulse == 2);
    }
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
