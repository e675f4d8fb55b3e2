//! The layout and the timing of each model's MSOP packets, which hold its points.

use byteorder::{BE, ByteOrder};

use crate::drivers::clock::{Date, SensorTime};
use crate::drivers::lidar::angles::BeamAngles;
use crate::drivers::lidar::head::{Channel, Echo, Optics};
use crate::drivers::lidar::turns::FULL_TURN;
use crate::estimation::math::Pose;

pub const PACKET_BYTES: usize = 1248;
pub const OLD_MARK: [u8; 8] = [0x55, 0xAA, 0x05, 0x0A, 0x5A, 0xA5, 0x50, 0xA0];
pub const MARK: [u8; 4] = [0x55, 0xAA, 0x05, 0x5A];
const HEADER_BYTES: usize = 42;
const STAMP_AT: usize = 20;
/// An Airy fires its lasers in twelve groups, at delays in microseconds that depend on how it is meant to be mounted.
const AIRY_UPRIGHT_US: [f64; 12] =
    [0.0, 5.712, 12.376, 19.04, 25.704, 33.32, 41.888, 50.456, 59.024, 70.448, 81.872, 93.296];
const AIRY_ON_ITS_SIDE_US: [f64; 12] =
    [0.0, 11.424, 22.848, 34.272, 45.696, 54.264, 62.832, 71.4, 79.016, 85.68, 92.344, 99.008];
const AIRY_OTHERWISE_US: [f64; 12] =
    [0.0, 7.616, 16.184, 24.752, 33.32, 42.84, 52.36, 61.88, 71.4, 79.968, 88.536, 97.104];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Model {
    Rs16,
    Rs32,
    Helios,
    Helios16P,
    Airy48,
    Airy96,
}

/// What decides where and when a packet's channels point, besides the angles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode {
    pub model: Model,
    pub is_dual: bool,
    /// An Airy's, as its DIFOP packet gives it.
    pub mounting: Option<u8>,
}

/// Whether the blocks of a packet with so many channels in each are all flagged, and have azimuths.
fn has_blocks(payload: &[u8], blocks: usize, channels: usize) -> bool {
    let is_sound = |block: &[u8]| block.starts_with(&[0xFF, 0xEE]) && u32::from(BE::read_u16(&block[2..])) <= FULL_TURN;
    payload[HEADER_BYTES..].chunks_exact(4 + 3 * channels).take(blocks).all(is_sound)
}

/// Whether a whole packet has the blocks of any known model, or the start of those of a Ruby.
pub fn is_sound(payload: &[u8]) -> bool {
    has_blocks(payload, 12, 32) || has_blocks(payload, 8, 48) || payload[80] == 0xFE && payload[HEADER_BYTES] != 0xFF
}

impl Model {
    /// Of a whole packet. Firmware has the family's code at either of two places.
    pub fn of(payload: &[u8]) -> Option<Self> {
        let is_old = payload.starts_with(&OLD_MARK);
        let is_family = |code: u8| payload[31] == code || payload[30] == code && payload[31] == 0;
        match payload[32] {
            1 if !is_old && has_blocks(payload, 8, 48) => Some(Self::Airy48),
            2 if !is_old && has_blocks(payload, 8, 48) => Some(Self::Airy96),
            _ if !has_blocks(payload, 12, 32) => None,
            _ if is_old && (payload[30] == 1 || is_family(1)) => Some(Self::Rs16),
            _ if is_old && (payload[30] == 2 || is_family(2)) => Some(Self::Rs32),
            _ if is_old || !(payload[30] == 6 || is_family(6)) => None,
            3 => Some(Self::Helios16P),
            _ => Some(Self::Helios),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Rs16 => "RS-16",
            Self::Rs32 => "RS-32",
            Self::Helios => "Helios",
            Self::Helios16P => "Helios 16P",
            Self::Airy48 | Self::Airy96 => "Airy",
        }
    }

    pub fn lasers(self) -> usize {
        match self {
            Self::Rs16 | Self::Helios16P => 16,
            Self::Rs32 | Self::Helios => 32,
            Self::Airy48 => 48,
            Self::Airy96 => 96,
        }
    }

    pub fn is_airy(self) -> bool {
        matches!(self, Self::Airy48 | Self::Airy96)
    }

    pub fn blocks(self) -> usize {
        if self.is_airy() { 8 } else { 12 }
    }

    /// In each block.
    pub fn channels(self) -> usize {
        if self.is_airy() { 48 } else { 32 }
    }

    pub fn firing_us(self) -> f64 {
        match self {
            Self::Rs16 => 55.5,
            Self::Rs32 => 55.52,
            Self::Helios | Self::Helios16P => 55.56,
            Self::Airy48 | Self::Airy96 => 111.08,
        }
    }

    pub fn optics(self) -> Optics {
        let (radius_m, lift_m) = match self {
            Self::Rs16 => (0.03825, 0.0),
            Self::Rs32 => (0.03997, 0.0),
            Self::Helios | Self::Helios16P => (0.03498, 0.0),
            Self::Airy48 | Self::Airy96 => (0.01002, 0.04532),
        };
        Optics { radius_m, inner_range_m: 0.0, lidar_from_head: Pose::translation(0.0, 0.0, lift_m) }
    }

    /// Only the RS-16 has one design. It counts up from its lowest laser, and then down from its highest.
    pub fn design_angles(self) -> Option<Vec<BeamAngles>> {
        let elevation =
            |laser: u8| if laser < 8 { 2.0 * f64::from(laser) - 15.0 } else { 31.0 - 2.0 * f64::from(laser) };
        (self == Self::Rs16)
            .then(|| (0..16).map(|laser| BeamAngles { elevation_deg: elevation(laser), azimuth_deg: 0.0 }).collect())
    }

    /// Of the first block.
    pub fn stamp(self, payload: &[u8]) -> SensorTime {
        let bytes = &payload[STAMP_AT..];
        if !matches!(self, Self::Rs16 | Self::Rs32) {
            return unix_stamp(bytes);
        }
        let microseconds = u32::from(BE::read_u16(&bytes[6..])) * 1000 + u32::from(BE::read_u16(&bytes[8..]));
        let clock = [bytes[3], bytes[4], bytes[5]];
        Date { year: 2000 + u16::from(bytes[0]), month: bytes[1], day: bytes[2], clock, microseconds }.stamp()
    }

    fn block(self, payload: &[u8], block: usize) -> &[u8] {
        let bytes = 4 + 3 * self.channels();
        &payload[HEADER_BYTES + block * bytes..][..bytes]
    }

    pub fn azimuth(self, payload: &[u8], block: usize) -> u32 {
        BE::read_u16(&self.block(payload, block)[2..]).into()
    }

    pub fn echoes(self, payload: &[u8], block: usize) -> impl Iterator<Item = Echo> + Clone {
        let metres_per_count = if matches!(self, Self::Helios | Self::Helios16P) { 2.5e-3 } else { 5e-3 };
        let mask = if self.is_airy() { 0x3FFF } else { 0xFFFF };
        let echo = move |bytes: &[u8]| Echo {
            range_m: f32::from(BE::read_u16(bytes) & mask) * metres_per_count,
            intensity: bytes[2],
        };
        self.block(payload, block)[4..].chunks_exact(3).map(echo)
    }
}

/// Six bytes of seconds, and four of microseconds.
pub fn unix_stamp(bytes: &[u8]) -> SensorTime {
    let microseconds =
        (BE::read_u48(bytes) as i64).saturating_mul(1_000_000).saturating_add(BE::read_u32(&bytes[6..]).into());
    SensorTime(microseconds.saturating_mul(1000))
}

impl Mode {
    /// So many blocks hold the returns of one firing.
    pub fn blocks_per_column(self) -> usize {
        let returns = if self.is_dual { 2 } else { 1 };
        (returns * self.model.lasers()).div_ceil(self.model.channels())
    }

    /// A model with 16 lasers fills a block with two firings, or with two returns of one.
    pub fn column_us(self) -> f64 {
        let firings = if self.model.lasers() == 16 && !self.is_dual { 2.0 } else { 1.0 };
        firings * self.model.firing_us()
    }

    pub fn channels(self) -> impl Iterator<Item = Channel> {
        let model = self.model;
        let airy_us = match self.mounting {
            Some(0) if model == Model::Airy96 => AIRY_UPRIGHT_US,
            Some(1) if model == Model::Airy96 => AIRY_ON_ITS_SIDE_US,
            _ => AIRY_OTHERWISE_US,
        };
        (0..model.lasers().max(model.channels())).map(move |channel| {
            let laser = channel % model.lasers();
            let within_us = match model {
                Model::Rs16 => 2.8 * laser as f64,
                Model::Rs32 => 2.88 * (laser % 16) as f64 + 1.44 * (laser / 16 + laser % 16 / 15) as f64,
                Model::Helios | Model::Helios16P => 1.73 * laser as f64,
                Model::Airy48 | Model::Airy96 => airy_us[laser * 12 / model.lasers()],
            };
            let is_second_firing = channel != laser && !self.is_dual;
            Channel { laser, delay_us: within_us + if is_second_firing { model.firing_us() } else { 0.0 } }
        })
    }
}
