//! u-blox's solutions: NAV-PVT, and NAV-HPPOSLLH for the digits below a centimetre.

use byteorder::{ByteOrder, LittleEndian as Le};

use super::frames::NAV_PVT;
use super::report::{Content, DAY_NS, FixKind, Place, Report, Sigmas, Solution};

const SECOND_NS: i64 = 1_000_000_000;
const MILLISECOND_NS: i64 = 1_000_000;
/// GPS time has led UTC by this since 2017. It stands in until the receiver knows UTC.
const LEAP_SECONDS: i64 = 18;

/// Bits of NAV-PVT's bytes 11, 21 and 78.
const VALID_TIME: u8 = 0b10;
const FIX_OK: u8 = 0b1;
const CORRECTED: u8 = 0b10;
const INVALID_PLACE: u8 = 0b1;

/// Times both messages in UTC, as NMEA does, so that the two protocols' epochs can be paired.
pub struct UbxReader {
    /// Of the GPS time of day over UTC's.
    gps_lead_ns: i64,
}

impl Default for UbxReader {
    fn default() -> Self {
        Self { gps_lead_ns: LEAP_SECONDS * SECOND_NS }
    }
}

impl UbxReader {
    /// Of a frame that the framer has found, and whose length it has thereby checked.
    pub fn read(&mut self, id: u8, payload: &[u8]) -> Report {
        let is_pvt = id == NAV_PVT;
        let of_week_ns = i64::from(Le::read_u32(&payload[if is_pvt { 0 } else { 4 }..])) * MILLISECOND_NS;
        if is_pvt && payload[11] & VALID_TIME != 0 {
            let seconds = payload[8..11].iter().fold(0, |sum, part| sum * 60 + i64::from(*part));
            self.gps_lead_ns = of_week_ns - seconds * SECOND_NS - i64::from(Le::read_i32(&payload[16..]));
        }
        Report {
            // A week is whole days, so its end is one more midnight.
            time_of_day_ns: Some((of_week_ns - self.gps_lead_ns).rem_euclid(DAY_NS)),
            content: if is_pvt { Content::NavPvt(pvt(payload)) } else { Content::NavHpposllh(hpposllh(payload)) },
        }
    }
}

fn pvt(payload: &[u8]) -> Solution {
    let flags = payload[21];
    let carrier = flags >> 6;
    let kind = match payload[20] {
        1 => FixKind::DeadReckoning,
        5 => FixKind::TimeOnly,
        _ if flags & FIX_OK == 0 || payload[78] & INVALID_PLACE != 0 => FixKind::None,
        2 => FixKind::TwoDimensional,
        // The second is satellites and dead reckoning together.
        3 | 4 => match carrier {
            1 => FixKind::RtkFloat,
            2 => FixKind::RtkFixed,
            _ if flags & CORRECTED != 0 => FixKind::Differential,
            _ => FixKind::Single,
        },
        _ => FixKind::None,
    };
    let signed = |at: usize| f64::from(Le::read_i32(&payload[at..]));
    let accuracy_m = |at: usize| f64::from(Le::read_u32(&payload[at..])) / 1e3;
    let place = Place {
        latitude_longitude: [signed(28) / 1e7, signed(24) / 1e7],
        height_m: (kind != FixKind::TwoDimensional).then(|| signed(32) / 1e3),
        // The horizontal accuracy is radial: it equals the root of the summed squares in the same epoch's GST.
        sigmas: Sigmas::of_radial(accuracy_m(40), accuracy_m(44)),
    };
    Solution { kind, satellites: Some(payload[23]), place: kind.is_a_fix().then_some(place) }
}

fn hpposllh(payload: &[u8]) -> Option<Place> {
    let coarse = |at: usize| f64::from(Le::read_i32(&payload[at..]));
    let fine = |at: usize| f64::from(payload[at].cast_signed());
    let accuracy_m = |at: usize| f64::from(Le::read_u32(&payload[at..])) / 1e4;
    (payload[3] & INVALID_PLACE == 0).then(|| Place {
        latitude_longitude: [coarse(12) / 1e7 + fine(25) / 1e9, coarse(8) / 1e7 + fine(24) / 1e9],
        height_m: Some(coarse(16) / 1e3 + fine(26) / 1e4),
        sigmas: Sigmas::of_radial(accuracy_m(28), accuracy_m(32)),
    })
}
