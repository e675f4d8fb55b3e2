//! Messages as a receiver sends them, for tests.

use super::frames::{NAV_HPPOSLLH, NAV_PVT, nmea_checksum, ubx_checksum};

const DAY_MS: u32 = 86_400_000;
pub const WEEK_MS: u32 = 7 * DAY_MS;
const GPS_LEAD_MS: u32 = 18_000;

pub fn sentence(body: &str) -> Vec<u8> {
    format!("${body}*{:02X}\r\n", nmea_checksum(body.as_bytes())).into()
}

pub fn ubx(id: u8, payload: &[u8]) -> Vec<u8> {
    let body = [&[1, id], &(payload.len() as u16).to_le_bytes(), payload].concat();
    [&[0xB5, 0x62], &body[..], &ubx_checksum(&body)].concat()
}

/// So many milliseconds of UTC into a week. Each message has a latitude of its own, which shows where a fix came from.
#[derive(Clone, Copy)]
pub struct At(pub u32);

impl At {
    pub fn rmc(self) -> Vec<u8> {
        sentence(&format!("GPRMC,{},A,1000.0,N,00130.0,W,0,,010125,,,A", self.hhmmss()))
    }

    pub fn gga(self, quality: u8) -> Vec<u8> {
        sentence(&format!("GNGGA,{},2000.0,N,00130.0,W,{quality},12,1.2,100.0,M,47.5,M,,", self.hhmmss()))
    }

    pub fn gst(self) -> Vec<u8> {
        sentence(&format!("GNGST,{},1,,,,0.1,0.7,0.9", self.hhmmss()))
    }

    pub fn pvt(self, fix_type: u8, flags: u8) -> Vec<u8> {
        let seconds = self.0 % DAY_MS / 1000;
        let mut payload = [0; 92];
        payload[8..12].copy_from_slice(&[(seconds / 3600) as u8, (seconds / 60 % 60) as u8, (seconds % 60) as u8, 3]);
        payload[20..24].copy_from_slice(&[fix_type, flags, 0, 21]);
        let nanoseconds = (self.0 % 1000 * 1_000_000) as i32 - 400_000;
        let place = [(24, -15_000_000), (28, 300_000_000), (32, 147_500), (40, 1414), (44, 3000)];
        for (at, value) in [(0, self.of_gps_week()), (16, nanoseconds)].into_iter().chain(place) {
            payload[at..at + 4].copy_from_slice(&value.to_le_bytes());
        }
        ubx(NAV_PVT, &payload)
    }

    pub fn hpposllh(self) -> Vec<u8> {
        let fine = i32::from_le_bytes([0, (-25i8).cast_unsigned(), 4, 0]);
        let words = [0, self.of_gps_week(), -15_000_000, 300_000_000, 147_500, 0, fine, 141, 200];
        ubx(NAV_HPPOSLLH, &words.map(i32::to_le_bytes).concat())
    }

    fn of_gps_week(self) -> i32 {
        ((self.0 + GPS_LEAD_MS) % WEEK_MS) as i32
    }

    fn hhmmss(self) -> String {
        let ms = self.0 % DAY_MS;
        format!("{:02}{:02}{:02}.{:02}", ms / 3_600_000, ms / 60_000 % 60, ms / 1000 % 60, ms % 1000 / 10)
    }
}
