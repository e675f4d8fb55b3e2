//! The table of makes.

use itertools::Itertools;

use super::hesai::decoder::HESAI;
use super::livox::decoder::LIVOX;
use super::make::{Content, Make};
use super::note::Note;
use super::ouster::decoder::OUSTER;
use super::robosense::decoder::ROBOSENSE;
use super::velodyne::decoder::VELODYNE;

/// A new make is one more line here. Those whose packets have no mark but their length come last.
pub const MAKES: &[Make] = &[HESAI, LIVOX, ROBOSENSE, OUSTER, VELODYNE];

/// Ports can be set to anything, so a datagram is known by its content.
pub fn classify(payload: &[u8]) -> Option<(&'static Make, Content)> {
    MAKES.iter().find_map(|make| Some((make, (make.classify)(payload)?)))
}

pub fn is_lidar_packet(payload: &[u8]) -> bool {
    Note::read(payload).is_some() || classify(payload).is_some()
}

pub fn holds_points(payload: &[u8]) -> bool {
    classify(payload).is_some_and(|(_, content)| content == Content::Points)
}

/// Every make's, each once.
pub fn factory_ports() -> Vec<u16> {
    MAKES.iter().flat_map(|make| make.ports).copied().sorted().dedup().collect()
}

/// For a sentence.
pub fn make_names() -> String {
    MAKES.iter().map(|make| make.name).sorted().join(", ")
}
