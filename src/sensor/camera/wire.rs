//! The TCP stream of stamped images. docs/camera.md is the contract.

use super::{Encoding, Frame, MAX_SIDE};
use crate::math::Time;

pub const HEADER_BYTES: usize = 24;
const MAGIC: &[u8; 4] = b"LIMG";
const VERSION: u16 = 1;
const ENCODINGS: [Encoding; 5] = [Encoding::Grey, Encoding::Compressed, Encoding::Yuyv, Encoding::Rgb, Encoding::Bgr];

pub struct Header {
    pub encoding: Encoding,
    /// On the sender's own clock.
    pub stamp: Time,
    pub size: [usize; 2],
    pub bytes: usize,
}

impl Header {
    pub fn parse(header: &[u8; HEADER_BYTES]) -> Result<Self, String> {
        let number = |at: usize, bytes: usize| {
            header[at..at + bytes].iter().rev().fold(0, |sum, byte| sum << 8 | u64::from(*byte))
        };
        if !header.starts_with(MAGIC) || number(4, 2) != u64::from(VERSION) {
            return Err(format!("an image does not start with LIMG and version {VERSION}"));
        }
        let encoding = *ENCODINGS.get(number(6, 2) as usize).ok_or("an image has an unknown encoding")?;
        let bytes = number(20, 4) as usize;
        if bytes > 3 * MAX_SIDE * MAX_SIDE {
            return Err(format!("an image has {bytes} bytes, and the limit is 48 MiB"));
        }
        Ok(Self { encoding, stamp: Time(number(8, 8) as i64), size: [16, 18].map(|at| number(at, 2) as usize), bytes })
    }
}

/// A frame with its header, uncompressed.
pub fn message(frame: &Frame) -> Vec<u8> {
    let (encoding, samples) = frame.colour.as_ref().map_or((0u16, &frame.grey.pixels), |colour| (3, colour));
    let [width, height] = frame.grey.size().map(|side| (side as u16).to_le_bytes());
    let stamp = frame.time.0.to_le_bytes();
    let bytes = (samples.len() as u32).to_le_bytes();
    [&MAGIC[..], &VERSION.to_le_bytes(), &encoding.to_le_bytes(), &stamp, &width, &height, &bytes, samples].concat()
}
