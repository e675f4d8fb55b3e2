//! The layouts that a pixel can have.

use byteorder::{ByteOrder, LE};

use crate::drivers::lidar::head::Echo;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Profile {
    pub pixel_bytes: usize,
    range_bits: u32,
    metres_per_count: f32,
    reflectivity_at: usize,
    /// The second return follows the first after four bytes, in the same form.
    pub returns: usize,
    /// Its packets have no header, and its columns another.
    pub is_legacy: bool,
}

const FULL: Profile = Profile {
    pixel_bytes: 12,
    range_bits: 19,
    metres_per_count: 1e-3,
    reflectivity_at: 4,
    returns: 1,
    is_legacy: false,
};
const LOW_RATE: Profile =
    Profile { pixel_bytes: 4, range_bits: 15, metres_per_count: 8e-3, reflectivity_at: 2, ..FULL };

impl Profile {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name.trim_start_matches("FUSA_") {
            "LEGACY" => Self { range_bits: 20, is_legacy: true, ..FULL },
            "RNG19_RFL8_SIG16_NIR16" | "RNG19_RFL8_SIG16_NIR16_ZONE16" => FULL,
            "RNG19_RFL8_SIG16_NIR16_DUAL" => Self { pixel_bytes: 16, reflectivity_at: 3, returns: 2, ..FULL },
            "RNG15_RFL8_NIR8" => LOW_RATE,
            "RNG15_RFL8_NIR8_DUAL" => Self { pixel_bytes: 8, returns: 2, ..LOW_RATE },
            _ => return None,
        })
    }

    #[inline]
    pub fn echo(self, pixel: &[u8], index: usize) -> Echo {
        let bytes = &pixel[4 * index..];
        let count = LE::read_u32(bytes) & ((1 << self.range_bits) - 1);
        Echo { range_m: count as f32 * self.metres_per_count, intensity: bytes[self.reflectivity_at] }
    }
}
