//! The models that no capture shows, on packets that are made by hand from their documents.

use proptest::prelude::*;

use super::any::AnyLidar;
use super::livox::packet::second_packet;
use super::make::LidarSettings;
use crate::drivers::clock::SensorTime;
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::{Intake, IntakeSettings};
use crate::drivers::message::Packet;
use crate::drivers::tally::Tally;
use crate::error::Result;
use crate::estimation::math::{Time, Vec3, Vec3f};
use crate::estimation::measurement::{BuiltInSample, GRAVITY, Measurement, Point, SensorId};

#[derive(Default)]
struct Decoded {
    points: Vec<Point>,
    samples: Vec<BuiltInSample>,
    tally: Tally,
}

fn decode(calibration: Option<String>, payloads: &[Vec<u8>]) -> Result<Decoded> {
    let mut decoder = AnyLidar::new(&LidarSettings { calibration, ..LidarSettings::default() }).unwrap();
    let mut intake = Intake::new(SensorId::LIDAR, IntakeSettings::default());
    payloads
        .iter()
        .try_for_each(|payload| decoder.decode(&Packet::new(Time(5_300_000_000), payload.clone()), &mut intake))?;
    decoder.finish(&mut intake)?;
    let mut decoded = Decoded { tally: intake.tally.clone(), ..Decoded::default() };
    while let Some(reading) = intake.next_reading() {
        match reading.measurement {
            Measurement::Points(batch) => decoded.points.extend(batch.points.iter()),
            Measurement::BuiltInImu(sample) => decoded.samples.push(*sample),
            _ => {}
        }
    }
    Ok(decoded)
}

/// Zeros, but for these bytes at these places.
fn packet(length: usize, parts: &[(usize, &[u8])]) -> Vec<u8> {
    let mut bytes = vec![0; length];
    parts.iter().for_each(|(at, part)| bytes[*at..][..part.len()].copy_from_slice(part));
    bytes
}

#[track_caller]
fn assert_points(decoded: &Decoded, model: &str, expected: &[([f32; 3], f32)]) {
    let is_near = |(point, (position, us)): (&Point, &([f32; 3], f32))| {
        (point.position - Vec3f::from(*position)).norm() < 1e-3 && (point.time_s * 1e6 - us).abs() < 0.1
    };
    assert_eq!((decoded.tally.lidar.model, decoded.points.len()), (Some(model), expected.len()));
    assert!(decoded.points.iter().zip(expected).all(is_near), "{model}: {:?}", decoded.points);
}

const CARTESIAN: [u8; 14] = [0xE8, 3, 0, 0, 0x30, 0xF8, 0xFF, 0xFF, 0xF4, 1, 0, 0, 9, 0];
/// 2 m, 60° from the zenith and 90° to the left.
const RANGE: [u8; 4] = [0xD0, 7, 0, 0];
const ANGLES: [u8; 4] = [0x70, 0x17, 0x28, 0x23];
const THERE: [f32; 3] = [1.0, -2.0, 0.5];
const ASIDE: [f32; 3] = [0.0, 1.732, 1.0];

#[test]
fn every_record_of_a_livox_reads_and_doubtful_or_repeated_points_do_not() {
    let spherical = [RANGE, ANGLES].concat();
    let later = [&ANGLES[..], &[0; 6], &RANGE].concat();
    let doubtful = [&CARTESIAN[..13], &[2]].concat();
    for (data_type, count, bytes, record, position) in [
        (0, 100, 13, &CARTESIAN[..13], THERE),
        (1, 100, 9, &spherical, ASIDE),
        (2, 96, 14, &[&CARTESIAN[..], &doubtful].concat(), THERE),
        (3, 96, 10, &spherical, ASIDE),
        (4, 48, 28, &CARTESIAN.repeat(2), THERE),
        (5, 48, 16, &later, ASIDE),
        (7, 30, 42, &[&[0; 28][..], &CARTESIAN].concat(), THERE),
        (8, 30, 22, &later, ASIDE),
    ] {
        let decoded =
            decode(None, &[packet(18 + count * bytes, &[(0, &[5]), (9, &[data_type]), (18 + 2 * bytes, record)])])
                .unwrap();
        let (model, us) = if data_type < 2 { ("Mid-40", 20.0) } else { ("Avia or kin", 8.334) };
        assert_points(&decoded, model, &[(position, us)]);
    }
    let short = [100, 0, 0x38, 0xFF, 50, 0];
    for (data_type, bytes, record, position) in [
        (1, 14, &CARTESIAN[..], THERE),
        (2, 8, &short, THERE),
        (3, 10, &spherical, ASIDE),
        (0x11, 28, &CARTESIAN, THERE),
    ] {
        let payload =
            second_packet(data_type, 0, SensorTime(9), 2212.0, &packet(48 * bytes, &[(47 * bytes, record)])).unwrap();
        assert_points(&decode(None, &[payload]).unwrap(), "HAP", &[(position, 104.0)]);
    }
}

#[test]
fn a_mid_360s_published_header_reads_and_a_wrong_checksum_is_counted() {
    let points =
        packet(1380, &[(0, &[0, 0x64, 5, 0x8E, 0x12, 0x60, 0, 0xB5, 0x0D, 0, 1, 0]), (36 + 95 * 14, &CARTESIAN)]);
    let mut sample =
        second_packet(0, 0, SensorTime(9), 0.0, &[0.0, 0.0, 0.5, 0.0, 0.0, 1.0].map(f32::to_le_bytes).concat())
            .unwrap();
    let checksum = crc32fast::hash(&sample[28..]);
    sample[24..28].copy_from_slice(&checksum.to_le_bytes());
    let mut damaged = sample.clone();
    damaged[40] ^= 1;
    let decoded = decode(None, &[points, sample, damaged]).unwrap();
    assert_points(&decoded, "Mid-360", &[(THERE, 475.0)]);
    let [BuiltInSample { sample, place }] = decoded.samples[..] else { panic!("not one sample") };
    assert_eq!((sample.gyro.z, sample.accel.z, decoded.tally.malformed), (0.5, GRAVITY, 1));
    assert_eq!(place.lidar_from_imu.inverse().translation.vector, Vec3::new(-0.011, -0.02329, 0.04412));
}

/// At azimuth 90°, with 10 m on one channel of the second block.
fn hesai(start: &[u8], length: usize, lasers: usize, channel: usize) -> Vec<u8> {
    let second = 14 + 4 * lasers;
    let blocks = (0..usize::from(start[7])).map(|block| (12 + block * (2 + 4 * lasers), &[0x28, 0x23][..]));
    packet(length, &blocks.chain([(0, start), (second + 2 + 4 * channel, &[0xC4, 9][..])]).collect::<Vec<_>>())
}

#[test]
fn an_xt16_has_design_angles_and_a_qt128_needs_its_own() {
    let xt16 = decode(None, &[hesai(&[0xEE, 0xFF, 6, 1, 0, 0, 16, 8, 0, 4], 568, 16, 15)]).unwrap();
    assert_points(&xt16, "XT16", &[([9.659, 0.0, -2.588], 50.0 + 6.0 + 15.0 * 3.024)]);
    assert!(xt16.tally.lidar.problem(SensorId::LIDAR).unwrap().contains("design angles"));

    let qt128 = [hesai(&[0xEE, 0xFF, 3, 2, 0, 0, 128, 2, 0, 4], 1127, 128, 0)];
    assert!(decode(None, &qt128).is_err_and(|error| error.to_string().contains("QT128 needs its own calibration")));
    let angles = (1..=128).map(|laser| format!("{laser},-30,90\n")).collect();
    assert_points(&decode(Some(angles), &qt128).unwrap(), "QT128", &[([0.0, -8.660, -5.0], 111.11 + 2.312)]);
    assert!(
        decode(None, &[packet(1118, &[(0, &[0xEE, 0xFF, 4, 3])])])
            .is_err_and(|error| error.to_string().contains("AT128"))
    );
}

/// Blocks at azimuth 90°, with 10 m on one channel of the second. It counts in the low 14 bits.
fn robosense(header: &[(usize, &[u8])], channels: usize, channel: usize, count: [u8; 2]) -> Vec<u8> {
    let bytes = 4 + 3 * channels;
    let blocks = (0..1200 / bytes).map(|block| (42 + block * bytes, &[0xFF, 0xEE, 0x23, 0x28][..]));
    packet(
        1248,
        &blocks.chain(header.iter().copied()).chain([(46 + bytes + 3 * channel, &count[..])]).collect::<Vec<_>>(),
    )
}

fn difop(parts: &[(usize, &[u8])]) -> Vec<u8> {
    packet(1248, &[&[(0, &[0xA5, 0xFF, 0x00, 0x5A, 0x11, 0x11, 0x55, 0x55][..]), (300, &[1])], parts].concat())
}

const OLD: (usize, &[u8]) = (0, &[0x55, 0xAA, 0x05, 0x0A, 0x5A, 0xA5, 0x50, 0xA0]);

#[test]
fn a_robosense_waits_for_its_difop_packet_whose_units_are_the_models() {
    // The first laser in its second firing, at -30°.
    let rs16 = [robosense(&[OLD, (30, &[1])], 32, 16, [7, 0xD0]), difop(&[(1165, &[0x04, 0x93, 0xE0])])];
    assert_points(&decode(None, &rs16).unwrap(), "RS-16", &[([0.0, -8.698, -5.0], 111.0 + 55.5)]);
    assert_points(&decode(None, &rs16[..1]).unwrap(), "RS-16", &[([0.0, -9.697, -2.588], 111.0 + 55.5)]);

    // The blocks share their azimuth, so the second is a second return. The last laser is at 30°, and turned by -30°.
    let rs32 =
        [robosense(&[OLD, (30, &[2])], 32, 31, [7, 0xD0]), difop(&[(561, &[0, 0x75, 0x30]), (657, &[1, 0x75, 0x30])])];
    assert_points(&decode(None, &rs32).unwrap(), "RS-32", &[([4.330, -7.540, 5.0], 46.08)]);
    assert!(decode(None, &rs32[..1]).is_err_and(|error| error.to_string().contains("DIFOP")));
}

#[test]
fn an_airy_has_its_upper_lasers_in_odd_blocks_and_an_imu_that_is_turned() {
    let points = robosense(&[(0, &[0x55, 0xAA, 0x05, 0x5A]), (32, &[2])], 48, 47, [0xC7, 0xD0]);
    let pose = [1.0, 0.0, 0.0, 0.0, 0.004, 0.0, 0.0].map(f32::to_be_bytes).concat();
    let sample = packet(
        51,
        &[
            (0, &[0xAA, 0x55, 0x5A, 0x05]),
            (22, &8192i32.to_be_bytes()),
            (26, &(-16_384i32).to_be_bytes()),
            (43, &[1, 2]),
        ],
    );
    let decoded = decode(None, &[points, difop(&[(468 + 3 * 95, &[0, 0x0B, 0xB8]), (1092, &pose)]), sample]).unwrap();
    assert_points(&decoded, "Airy", &[([0.0, -8.670, 5.045], 93.296)]);
    let BuiltInSample { sample, place } = decoded.samples[0];
    assert_eq!(
        (sample.accel.z, sample.gyro.x.to_degrees().round(), (place.lidar_from_imu * Vec3::z()).z),
        (GRAVITY, -500.0, -1.0)
    );
}

proptest! {
    #![proptest_config(crate::estimation::math::checks::seeded())]

    #[test]
    fn damaged_packets_of_any_make_give_only_finite_points(
        damage in prop::collection::vec((0usize..1248, any::<u8>()), 1..30),
        cut in prop::option::of(0usize..1300),
    ) {
        let livox = second_packet(1, 0, SensorTime(9), 5000.0, &CARTESIAN.repeat(96)).unwrap();
        let xt16 = hesai(&[0xEE, 0xFF, 6, 1, 0, 0, 16, 8, 0, 4], 568, 16, 15);
        for sound in [livox, xt16, robosense(&[OLD, (30, &[1])], 32, 16, [7, 0xD0])] {
            let mut damaged = sound.clone();
            damage.iter().for_each(|(at, byte)| damaged[at % sound.len()] = *byte);
            damaged.truncate(cut.unwrap_or(usize::MAX));
            let points = decode(None, &[sound, damaged]).unwrap().points;
            prop_assert!(!points.is_empty() && points.iter().all(|point| (point.position.norm() + point.time_s).is_finite()));
        }
    }
}
