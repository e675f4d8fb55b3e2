//! What a make of lidar tells the rest of the program. `makes.rs` lists them.

use crate::drivers::decoder::Decoder;

pub struct Make {
    pub name: &'static str,
    /// Whether a datagram has the shape of one of this make's, sound or not.
    pub recognises: fn(&[u8]) -> bool,
    /// The lengths of its data packets, by which one that a recorder has cut short is still known.
    pub data_bytes: &'static [usize],
    /// An error says why the calibration is not one of this make's.
    pub open: fn(&LidarSettings) -> Result<Box<dyn Decoder>, String>,
}

#[derive(Clone, Debug, Default)]
pub struct LidarSettings {
    /// The text of the unit's calibration file.
    pub calibration: Option<String>,
    pub uncalibrated: Uncalibrated,
}

/// What to do with a unit that needs a calibration and has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Uncalibrated {
    #[default]
    Refuse,
    /// Its points are then good only for counting.
    Count,
}
