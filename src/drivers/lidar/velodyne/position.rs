//! Position packets: the state of the pulse-per-second input and the last NMEA sentence.

use crate::drivers::gnss::frames::Frame;
use crate::drivers::gnss::nmea;
use crate::drivers::gnss::report::{Content, Place, Report};
use crate::drivers::tally::{Pps, ReceiverStatus};

pub const POSITION_PORT: u16 = 8308;
const POSITION_BYTES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Position {
    /// It has a place if the sentence is intact and its fix valid.
    pub status: ReceiverStatus,
    pub place: Option<Place>,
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
        let report = report_in(&payload[206..]);
        let place = report.and_then(|report| match report.content {
            Content::Gga(solution) | Content::Rmc(solution) => solution.place,
            _ => None,
        });
        let stamp_s = f64::from(u32::from_le_bytes(*payload[198..].first_chunk()?)) * 1e-6;
        let fix_s = report.and_then(|report| report.time_of_day_ns).map(|ns| ns as f64 / 1e9 % 3600.0);
        let age_s =
            fix_s.map(|fix_s| (stamp_s - fix_s).rem_euclid(3600.0)).filter(|age_s| pps == Pps::Locked && *age_s < 2.0);
        Some(Self {
            status: ReceiverStatus { pps, latitude_longitude: place.map(|place| place.latitude_longitude) },
            place,
            fix_s,
            age_s: age_s.unwrap_or(0.0),
        })
    }
}

fn report_in(bytes: &[u8]) -> Option<Report> {
    let Frame::Nmea { body, .. } = Frame::first(bytes)? else { return None };
    nmea::read(body).ok()?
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

    #[test]
    fn a_gga_gives_the_height_above_the_ellipsoid() {
        let position = Position::parse(&packet("GNGGA,120130,4830.0,N,01115.0,W,1,08,0.9,5,M,47.5,M,,", 0)).unwrap();
        assert_eq!((position.place.unwrap().height_m, position.fix_s), (Some(52.5), Some(90.0)));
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
