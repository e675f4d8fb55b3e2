//! Writes a map file.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use super::bytes::{encode_columns, encode_points};
use super::index::{Index, MAP_HEADER_BYTES, MAP_MAGIC, MAX_COORDINATE_M, Section, Tile, version_for};
use super::reader::MapFile;
use super::spool::Spool;
use crate::error::{Error, Result};
use crate::estimation::mapping::georeference::Georeference;
use crate::estimation::mapping::overhead;
use crate::estimation::mapping::point::{MapPoint, Thinned};
use crate::estimation::mapping::stack::StackStore;
use crate::estimation::mapping::tiles::{TileKey, TiledMap, corner_of, key_of};
use crate::estimation::math::{Pose, Vec3};
use crate::formats::files::{OutputFile, folder_of};

/// Points that wait in memory before they are parked on disk.
const MAX_BUFFERED: usize = 1 << 20;

/// Takes points in any order, and holds no more than one tile of them in memory at the end.
pub struct MapWriter {
    out: OutputFile,
    spool: Spool,
    tiles: BTreeMap<TileKey, OpenTile>,
    buffered: usize,
    too_far: u64,
}

#[derive(Default)]
struct OpenTile {
    /// Indices in the spool.
    parked: Vec<usize>,
    buffered: Vec<MapPoint>,
}

impl MapWriter {
    pub fn create(path: &Path) -> Result<Self> {
        Ok(Self {
            out: OutputFile::create(path)?,
            spool: Spool::new(folder_of(path))?,
            tiles: BTreeMap::new(),
            buffered: 0,
            too_far: 0,
        })
    }

    /// Adds an extension to the name that the file will get.
    pub fn rename_to(&mut self, extension: &str) -> &Path {
        self.out.path.add_extension(extension);
        &self.out.path
    }

    pub fn add(&mut self, points: &[MapPoint]) -> Result<()> {
        // Organised clouds have NaN for a beam with no return.
        for point in points.iter().filter(|point| !point.position.iter().any(|metres| metres.is_nan())) {
            if point.position.amax() < MAX_COORDINATE_M {
                self.tiles.entry(key_of(&point.position.xy())).or_default().buffered.push(*point);
            } else {
                self.too_far += 1;
            }
        }
        self.buffered += points.len();
        if self.buffered > MAX_BUFFERED {
            self.buffered = 0;
            for tile in self.tiles.values_mut().filter(|tile| !tile.buffered.is_empty()) {
                tile.parked.push(self.spool.push(&std::mem::take(&mut tile.buffered))?);
            }
        }
        Ok(())
    }

    pub fn add_map(&mut self, map: &MapFile, moved_by: &Pose) -> Result<()> {
        map.keys().into_iter().try_for_each(|key| {
            self.add(&map.points(key)?.iter().map(|point| point.moved(moved_by)).collect::<Vec<_>>())
        })
    }

    /// Returns the number of points.
    pub fn finish(mut self, georeference: Option<Georeference>) -> Result<u64> {
        if self.too_far > 0 {
            tracing::warn!(
                "{} points were left out, since they are too far from the origin: the limit is {MAX_COORDINATE_M:e} m",
                self.too_far
            );
        }
        if self.tiles.is_empty() {
            return Err(Error::input(
                &self.out.path,
                "was not written, since there are no points. A map needs lidar data",
            ));
        }
        let version = version_for(georeference.as_ref());
        self.out.write(|out| out.write_all(&[&MAP_MAGIC[..], &version.to_le_bytes()].concat()))?;
        let mut offset = MAP_HEADER_BYTES;
        let mut tiles = Vec::new();
        let mut count = 0;
        let (mut low, mut high) = (Vec3::repeat(f64::MAX), Vec3::repeat(f64::MIN));
        let mut append = |bytes: &[u8]| {
            offset += bytes.len() as u64;
            self.out.write(|out| out.write_all(bytes)).map(|()| Section {
                offset: offset - bytes.len() as u64,
                length: bytes.len() as u64,
                crc32: crc32fast::hash(bytes),
            })
        };
        for (key, tile) in self.tiles {
            let mut thinned = Thinned::default();
            for index in tile.parked {
                self.spool.get(index)?.into_iter().for_each(|point| thinned.add(point));
            }
            tile.buffered.into_iter().for_each(|point| thinned.add(point));
            let points = thinned.points;
            let corner = corner_of(key);
            points.iter().for_each(|point| (low, high) = (low.inf(&point.position), high.sup(&point.position)));
            count += points.len() as u64;
            let columns = encode_columns(&overhead::columns(points.iter().map(|point| point.position)), &corner);
            tiles.push(Tile { key, points: append(&encode_points(&points, &corner))?, columns: append(&columns)? });
        }
        let index =
            serde_json::to_vec(&Index { bounds: [low.into(), high.into()], georeference, tiles }).unwrap_or_default();
        let Section { offset, length, crc32 } = append(&index)?;
        append(&[&offset.to_le_bytes()[..], &length.to_le_bytes(), &crc32.to_le_bytes()].concat())?;
        self.out.finish_durably().map(|()| count)
    }
}
