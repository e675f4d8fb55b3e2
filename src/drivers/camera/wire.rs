//! Stamped images, as they come on a TCP stream. docs/camera.md is the contract.

use super::codec::Encoding;
use crate::drivers::clock::{SensorTime, Stamp};
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::Intake;
use crate::drivers::message::Packet;
use crate::error::Result;
use crate::estimation::measurement::{Frame, MAX_SIDE, Measurement};

pub const HEADER_BYTES: usize = 24;
const MAGIC: &[u8; 4] = b"LIMG";
const VERSION: u16 = 1;
const ENCODINGS: [Encoding; 5] = [Encoding::Grey, Encoding::Compressed, Encoding::Yuyv, Encoding::Rgb, Encoding::Bgr];

pub struct ImageHeader {
    pub encoding: Encoding,

    pub stamp: SensorTime,
    pub size: [usize; 2],
    pub bytes: usize,
}

impl ImageHeader {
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
        Ok(Self {
            encoding,
            stamp: SensorTime(number(8, 8) as i64),
            size: [16, 18].map(|at| number(at, 2) as usize),
            bytes,
        })
    }
}

/// A header and an image's bytes. The encoding must be one that the stream has.
pub fn image_message(encoding: Encoding, stamp: SensorTime, size: [u32; 2], bytes: &[u8]) -> Vec<u8> {
    let code = ENCODINGS.iter().position(|known| *known == encoding).map_or(u16::MAX, |code| code as u16);
    let [width, height] = size.map(|side| (side as u16).to_le_bytes());
    let length = (bytes.len() as u32).to_le_bytes();
    [&MAGIC[..], &VERSION.to_le_bytes(), &code.to_le_bytes(), &stamp.0.to_le_bytes(), &width, &height, &length, bytes]
        .concat()
}

/// The same for a frame, uncompressed.
pub fn frame_message(frame: &Frame) -> Vec<u8> {
    let (encoding, samples) = match &frame.colour {
        Some(colour) => (Encoding::Rgb, colour),
        None => (Encoding::Grey, &frame.grey.pixels),
    };
    image_message(encoding, SensorTime(frame.time.0), frame.grey.size(), samples)
}

/// Decodes packets that each hold one header and its image.
pub struct ImageDecoder;

impl Decoder for ImageDecoder {
    fn decode(&mut self, packet: &Packet, intake: &mut Intake) -> Result<()> {
        let decoded = packet.payload.split_first_chunk().and_then(|(header, bytes)| {
            let header = ImageHeader::parse(header).ok()?;
            Some((header.stamp, header.encoding.decode(packet.arrival, header.size, bytes).ok()?))
        });
        let Some((stamp, frame)) = decoded else {
            intake.tally.malformed += 1;
            return Ok(());
        };
        intake.accept(Stamp::Sensor { stamp, sent: packet.arrival }, Measurement::Frame(frame.into()))
    }
}
