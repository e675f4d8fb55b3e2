//! The bytes of a data packet.

use crate::drivers::lidar::turns::FULL_TURN;

pub const DATA_PORT: u16 = 2368;
pub const DATA_BYTES: usize = 1206;
pub const BLOCKS: usize = 12;
pub const CHANNELS: usize = 32;

const BLOCK_BYTES: usize = 100;

#[derive(Clone, Copy)]
pub struct DataPacket<'a> {
    pub bytes: &'a [u8; DATA_BYTES],
}

impl<'a> DataPacket<'a> {
    /// Which 32 lasers fired in a block; `None` if its flag is not a Velodyne's.
    pub fn bank(self, block: usize) -> Option<usize> {
        match self.bytes[block * BLOCK_BYTES..][..2] {
            [0xFF, 0xEE] => Some(0),
            [0xFF, 0xDD] => Some(1),
            [0xFF, 0xCC] => Some(2),
            [0xFF, 0xBB] => Some(3),
            _ => None,
        }
    }

    pub fn azimuth(self, block: usize) -> u32 {
        u16::from_le_bytes([self.bytes[block * BLOCK_BYTES + 2], self.bytes[block * BLOCK_BYTES + 3]]).into()
    }

    /// A range count (two bytes) and an intensity for each channel.
    pub fn returns(self, block: usize) -> &'a [[u8; 3]] {
        self.bytes[block * BLOCK_BYTES + 4..][..3 * CHANNELS].as_chunks().0
    }

    /// Microseconds past the hour.
    pub fn stamp_us(self) -> u32 {
        u32::from_le_bytes([self.bytes[1200], self.bytes[1201], self.bytes[1202], self.bytes[1203]])
    }

    pub fn return_mode(self) -> u8 {
        self.bytes[1204]
    }

    pub fn product(self) -> u8 {
        self.bytes[1205]
    }

    /// The first HDL-64E fires its lower bank once for every three of the upper, each at its own azimuth.
    fn is_staggered(self) -> bool {
        let lower = (0..4).find(|block| self.bank(*block) == Some(1));
        lower.is_some_and(|lower| (0..BLOCKS).all(|block| self.bank(block) == Some(usize::from(block % 4 == lower))))
    }

    /// How many banks of 32 lasers the flags show. A dual-return VLS-128 sends each bank twice.
    pub fn banks(self) -> usize {
        match (self.bank(1), self.bank(2)) {
            (Some(1), Some(0)) => 2,
            _ if self.is_staggered() => 2,
            _ if (0..BLOCKS).any(|block| self.bank(block) == Some(3)) => 4,
            _ => 1,
        }
    }

    /// Whether each firing has two returns. Old firmware does not say, but repeats its azimuths.
    pub fn is_dual(self) -> bool {
        let repeats = |step: usize| self.azimuth(0) == self.azimuth(step) && self.azimuth(0) != self.azimuth(2 * step);
        match self.banks() {
            1 => self.return_mode() == 0x39 || repeats(1),
            2 => repeats(2) && !self.is_staggered(),
            _ => self.bank(1) == Some(0),
        }
    }

    /// The blocks that share an azimuth form a column.
    pub fn blocks_per_column(self) -> usize {
        match self.is_dual() {
            _ if self.is_staggered() => 1,
            true => 2 * self.banks(),
            false => self.banks(),
        }
    }

    pub fn columns(self) -> usize {
        BLOCKS / self.blocks_per_column()
    }

    /// Packets have no checksum, so flags and azimuths are all that can be checked.
    pub fn is_well_formed(self) -> bool {
        let banks = self.banks();
        let blocks = self.blocks_per_column();
        let repeat = if banks == 4 { blocks / 4 } else { 1 };
        let is_staggered = self.is_staggered();
        (0..BLOCKS / blocks * blocks).all(|block| {
            (is_staggered || self.bank(block) == Some(block / repeat % banks)) && self.azimuth(block) <= FULL_TURN
        })
    }
}
