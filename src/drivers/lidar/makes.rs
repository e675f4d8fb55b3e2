//! The table of makes, and the decoder that tells them apart by their packets.

use itertools::Itertools;

use super::make::{LidarSettings, Make};
use super::velodyne::decoder::VELODYNE;
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::Intake;
use crate::drivers::message::Packet;
use crate::error::Result;

/// A new make is one more line here.
pub const MAKES: &[Make] = &[VELODYNE];

pub fn is_lidar_packet(payload: &[u8]) -> bool {
    MAKES.iter().any(|make| (make.recognises)(payload))
}

pub fn is_data_length(bytes: usize) -> bool {
    MAKES.iter().any(|make| make.data_bytes.contains(&bytes))
}

/// For a sentence.
pub fn make_names() -> String {
    MAKES.iter().map(|make| make.name).join(" or ")
}

/// Hands each packet to the decoder of its make.
pub struct AnyLidar {
    decoders: Vec<(&'static Make, Box<dyn Decoder>)>,
}

impl AnyLidar {
    /// A calibration rules out the makes that it is not for. It is an error if that leaves none.
    pub fn new(settings: &LidarSettings) -> Result<Self, String> {
        let opened = MAKES.iter().map(|make| (make.open)(settings).map(|decoder| (make, decoder)));
        let (decoders, causes): (Vec<_>, Vec<String>) = opened.partition_result();
        if decoders.is_empty() { Err(causes.join("; ")) } else { Ok(Self { decoders }) }
    }
}

impl Decoder for AnyLidar {
    fn decode(&mut self, packet: &Packet, intake: &mut Intake) -> Result<()> {
        match self.decoders.iter_mut().find(|(make, _)| (make.recognises)(&packet.payload)) {
            Some((_, decoder)) => decoder.decode(packet, intake),
            None => {
                intake.tally.malformed += 1;
                Ok(())
            }
        }
    }

    fn finish(&mut self, intake: &mut Intake) -> Result<()> {
        self.decoders.iter_mut().try_for_each(|(_, decoder)| decoder.finish(intake))
    }
}
