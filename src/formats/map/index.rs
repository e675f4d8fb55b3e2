//! The map file: tiles of points, each with a checksum, and an index at the end. docs/maps.md has the bytes.

use serde::{Deserialize, Serialize};

use crate::estimation::mapping::georeference::Georeference;
use crate::estimation::mapping::tiles::TileKey;

/// The newest. Version 2 added a height and a vertical to the map's place.
pub const MAP_VERSION: u32 = 2;
pub const MAP_MAGIC: &[u8; 8] = b"LOAMDMAP";
pub const MAP_HEADER_BYTES: u64 = 12;
/// The index's offset, length and checksum.
pub const FOOTER_BYTES: u64 = 20;
/// No place on Earth is farther from a projection's origin.
pub const MAX_COORDINATE_M: f64 = 1e8;

/// In the index it is a list of its three numbers.
#[derive(Clone, Copy, Deserialize)]
pub struct Section {
    pub offset: u64,
    pub length: u64,
    pub crc32: u32,
}

impl Serialize for Section {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.offset, self.length, self.crc32).serialize(serializer)
    }
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Tile {
    pub key: TileKey,
    pub points: Section,
    pub columns: Section,
}

#[derive(Deserialize, Serialize)]
pub struct Index {
    pub bounds: [[f64; 3]; 2],
    pub georeference: Option<Georeference>,
    pub tiles: Vec<Tile>,
}

/// The oldest that holds a map with this place, so that older programs open every map that they can read rightly.
pub fn version_for(georeference: Option<&Georeference>) -> u32 {
    if georeference.is_some_and(|place| place.height_m.is_some() || place.up.is_some()) { 2 } else { 1 }
}
