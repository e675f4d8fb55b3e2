//! Position packets: the state of the pulse-per-second input and the last NMEA sentence.

use crate::drivers::tally::{Pps, ReceiverStatus};

pub const POSITION_PORT: u16 = 8308;
const POSITION_BYTES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Position {
    /// It has a place if the sentence is intact and its fix valid.
    pub status: ReceiverStatus,
    /// The sentence's time in seconds past the hour.
    pub fix_s: Option<f64>,
    /// How old the fix was when the packet left. Zero unless PPS tells.
    pub age_s: f64,
}

impl Position {
    pub fn has_its_shape(payload: &[u8]) -> bool {
        payload.len() == POSITION_BYTES && payload.starts_with(&[0; 14])
    }

    /// `None` for other traffic of the same length.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        if !Self::has_its_shape(payload) {
            return None;
        }
        let pps = *[Pps::Absent, Pps::Synchronising, Pps::Locked, Pps::Error].get(usize::from(payload[202]))?;
        let sentence = payload[206..].split(|&byte| byte == 0).next().and_then(|text| str::from_utf8(text).ok());
        let stamp_s = f64::from(u32::from_le_bytes(*payload[198..].first_chunk()?)) * 1e-6;
        let hhmmss = sentence.and_then(|sentence| sentence.split(',').nth(1)?.parse::<f64>().ok());
        let fix_s = hhmmss.map(|packed| (packed % 1e4 / 100.0).floor() * 60.0 + packed % 100.0);
        let age_s =
            fix_s.map(|fix_s| (stamp_s - fix_s).rem_euclid(3600.0)).filter(|age_s| pps == Pps::Locked && *age_s < 2.0);
        Some(Self {
            status: ReceiverStatus { pps, latitude_longitude: sentence.and_then(fix) },
            fix_s,
            age_s: age_s.unwrap_or(0.0),
        })
    }
}

/// Reads an RMC or GGA sentence.
fn fix(sentence: &str) -> Option<[f64; 2]> {
    let (body, checksum) = sentence.strip_prefix('$')?.split_once('*')?;
    if u8::from_str_radix(checksum.get(..2)?, 16).ok()? != body.bytes().fold(0, |sum, byte| sum ^ byte) {
        return None;
    }
    let fields: Vec<&str> = body.split(',').collect();
    let first = match fields[0].get(2..)? {
        "RMC" if *fields.get(2)? == "A" => 3,
        "GGA" if !matches!(*fields.get(6)?, "" | "0") => 2,
        _ => return None,
    };
    let degrees = |at: usize, limit: f64| {
        let packed: f64 = fields.get(at)?.parse().ok()?;
        let degrees = (packed / 100.0).floor() + packed % 100.0 / 60.0;
        let sign = if matches!(*fields.get(at + 1)?, "S" | "W") { -1.0 } else { 1.0 };
        (0.0..=limit).contains(&degrees).then_some(sign * degrees)
    };
    Some([degrees(first, 90.0)?, degrees(first + 2, 180.0)?])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn packet(body: &str, spoil: u8) -> Vec<u8> {
        let mut payload = vec![0; 206];
        payload[202] = 2;
        payload.extend(format!("${body}*{:02X}\r\n", body.bytes().fold(spoil, |sum, byte| sum ^ byte)).bytes());
        payload.resize(POSITION_BYTES, 0);
        payload
    }

    #[test]
    fn only_an_intact_valid_sentence_gives_a_fix() {
        let read = |body: &str, spoil: u8| Position::parse(&packet(body, spoil)).unwrap().status;
        let located = ReceiverStatus { pps: Pps::Locked, latitude_longitude: Some([48.5, -11.25]) };
        assert_eq!(read("GPRMC,120000,A,4830.0,N,01115.0,W,0,0,010125,,", 0), located);
        assert_eq!(read("GNGGA,120000,4830.0,N,01115.0,W,1,08,0.9,5,M,,M,,", 0), located);
        assert_eq!(read("GPRMC,120000,V,4830.0,N,01115.0,W,0,0,010125,,", 0).latitude_longitude, None);
        assert_eq!(read("GPRMC,120000,A,4830.0,N,01115.0,W,0,0,010125,,", 1).latitude_longitude, None);
    }

    proptest! {
        #![proptest_config(crate::estimation::math::checks::seeded())]

        #[test]
        fn any_sentence_gives_a_place_on_earth_or_none(body in "(GPRMC,1,A|GPGGA|é)(,[0-9.NWe-]{0,6}){0,8}") {
            let fix = Position::parse(&packet(&body, 0)).unwrap().status.latitude_longitude;
            prop_assert!(fix.is_none_or(|[north, east]| north.abs() <= 90.0 && east.abs() <= 180.0));
        }
    }
}
