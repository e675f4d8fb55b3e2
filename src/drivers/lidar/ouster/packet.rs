//! The bytes of an Ouster's packets.

use byteorder::{ByteOrder, LE};

use super::profile::Profile;
use crate::drivers::clock::SensorTime;
use crate::drivers::lidar::make::Content;
use crate::estimation::math::Vec3;
use crate::estimation::measurement::GRAVITY;

pub const COLUMNS: usize = 16;
pub const BEAM_COUNTS: [usize; 4] = [16, 32, 64, 128];
/// The footer is as long.
const HEADER_BYTES: usize = 32;
const COLUMN_HEADER_BYTES: usize = 12;
const LEGACY_COLUMN_HEADER_BYTES: usize = 16;
const LEGACY_STATUS_BYTES: usize = 4;
const LEGACY_IMU_BYTES: usize = 48;
/// In the newer IMU packet, samples follow the header and an NMEA sentence.
const SAMPLES_AT: usize = HEADER_BYTES + 100;
const SAMPLE_BYTES: usize = 36;
/// The three stamps of a legacy IMU packet lie this near together. Nothing else marks one.
const IMU_STAMPS_NS: u64 = 20_000_000;

pub struct PacketColumn<'a> {
    pub stamp: SensorTime,
    pub number: usize,
    pub pixels: &'a [u8],
}

pub struct Sample {
    pub stamp: SensorTime,
    pub gyro: Vec3,
    pub accel: Vec3,
}

pub fn classify(payload: &[u8]) -> Option<Content> {
    let has_samples =
        || payload.len().checked_sub(SAMPLES_AT + HEADER_BYTES).is_some_and(|bytes| bytes % SAMPLE_BYTES == 0);
    let has_columns = || {
        itertools::iproduct!(BEAM_COUNTS, [4, 8, 12, 16, 20])
            .any(|(beams, pixel)| payload.len() == 2 * HEADER_BYTES + COLUMNS * (COLUMN_HEADER_BYTES + beams * pixel))
    };
    match payload.first()? {
        _ if payload.len() == LEGACY_IMU_BYTES => {
            let [system, accel, gyro] = [0, 8, 16].map(|at| LE::read_u64(&payload[at..]));
            let are_near = system.abs_diff(accel).max(accel.abs_diff(gyro)) < IMU_STAMPS_NS;
            (are_near && gyro > 0).then_some(Content::Auxiliary)
        }
        _ if BEAM_COUNTS.iter().any(|beams| payload.len() == COLUMNS * legacy_column_bytes(*beams)) => {
            let has_status = |column: &[u8]| column.ends_with(&[0xFF; 4]) || column.ends_with(&[0; 4]);
            Some(if payload.chunks(payload.len() / COLUMNS).all(has_status) {
                Content::Points
            } else {
                Content::Damaged
            })
        }
        1 if has_columns() => Some(Content::Points),
        2 if has_samples() => Some(Content::Auxiliary),
        _ => None,
    }
}

fn legacy_column_bytes(beams: usize) -> usize {
    LEGACY_COLUMN_HEADER_BYTES + 12 * beams + LEGACY_STATUS_BYTES
}

pub fn data_bytes(profile: Profile, beams: usize) -> usize {
    if profile.is_legacy {
        COLUMNS * legacy_column_bytes(beams)
    } else {
        2 * HEADER_BYTES + COLUMNS * (COLUMN_HEADER_BYTES + profile.pixel_bytes * beams)
    }
}

/// Of a packet that has a header.
pub fn serial(payload: &[u8], has_fusa_header: bool) -> u64 {
    LE::read_uint(&payload[if has_fusa_header { 11 } else { 7 }..], 5)
}

/// The valid columns of a packet that has the profile's length.
pub fn columns(payload: &[u8], profile: Profile) -> impl Iterator<Item = PacketColumn<'_>> + Clone {
    let body = if profile.is_legacy { payload } else { &payload[HEADER_BYTES..payload.len() - HEADER_BYTES] };
    body.chunks_exact(body.len() / COLUMNS).filter_map(move |column| {
        let pixels = if profile.is_legacy {
            column[LEGACY_COLUMN_HEADER_BYTES..].strip_suffix(&[0xFF; LEGACY_STATUS_BYTES])?
        } else {
            is_valid(column).then(|| &column[COLUMN_HEADER_BYTES..])?
        };
        Some(PacketColumn {
            stamp: SensorTime(LE::read_i64(column)),
            number: LE::read_u16(&column[8..]).into(),
            pixels,
        })
    })
}

fn is_valid(column: &[u8]) -> bool {
    column[10] & 1 == 1
}

/// In rad/s and m/s², from either kind of IMU packet.
pub fn samples(payload: &[u8]) -> Vec<Sample> {
    let vector = |bytes: &[u8]| Vec3::from_fn(|axis, _| LE::read_f32(&bytes[4 * axis..]).into());
    if payload.len() == LEGACY_IMU_BYTES {
        // The two sensors are read a fifth of a millisecond apart.
        let stamp = SensorTime(LE::read_i64(&payload[8..]).midpoint(LE::read_i64(&payload[16..])));
        let gyro = vector(&payload[36..]).map(f64::to_radians);
        return vec![Sample { stamp, gyro, accel: vector(&payload[24..]) * GRAVITY }];
    }
    let sample = |bytes: &[u8]| Sample {
        stamp: SensorTime(LE::read_i64(bytes)),
        accel: vector(&bytes[COLUMN_HEADER_BYTES..]),
        gyro: vector(&bytes[COLUMN_HEADER_BYTES + 12..]),
    };
    let body = &payload[SAMPLES_AT..payload.len() - HEADER_BYTES];
    body.chunks_exact(SAMPLE_BYTES).filter(|bytes| is_valid(bytes)).map(sample).collect()
}
