//! The map file: tiles of points, each with a checksum, and an index at the end. docs/maps.md has the bytes.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Georeference;
use super::overhead::{self, Column};
use super::point::{self, MapPoint, POINT_BYTES, Thinned};
use super::spool::{Chunk, Spool};
use crate::error::{Error, Result};
use crate::files::{OutputFile, folder_of};
use crate::math::{Pose, Vec2, Vec3};

pub const VERSION: u32 = 1;
const MAGIC: &[u8; 8] = b"LOAMDMAP";
const HEADER_BYTES: u64 = 12;
/// The index's offset, length and checksum.
const FOOTER_BYTES: u64 = 20;
/// Tiles are columns with this side.
pub const TILE_M: f64 = 32.0;
/// Points that wait in memory before they are parked on disk.
const MAX_BUFFERED: usize = 1 << 20;
/// The most that an index or a tile may take. It is enough for some thousand square kilometres.
const MAX_SECTION_BYTES: u64 = 1 << 30;
/// A file up to this size is checked whole when it is opened, and a larger one as its tiles are read.
const CHECKED_AT_ONCE_BYTES: u64 = 2 << 30;
/// No place on Earth is farther from a projection's origin.
const MAX_COORDINATE_M: f64 = 1e8;

pub type Key = [i32; 2];

/// An offset, a length and a CRC-32.
#[derive(Clone, Copy, Deserialize, Serialize)]
struct Section(u64, u64, u32);

#[derive(Clone, Deserialize, Serialize)]
struct Tile {
    key: Key,
    points: Section,
    columns: Section,
}

#[derive(Deserialize, Serialize)]
struct Index {
    bounds: [[f64; 3]; 2],
    georeference: Option<Georeference>,
    tiles: Vec<Tile>,
}

pub fn key_of(position: &Vec2) -> Key {
    position.map(|metres| (metres / TILE_M).floor() as i32).into()
}

pub fn corner_of([x, y]: Key) -> Vec3 {
    Vec3::new(x.into(), y.into(), 0.0) * TILE_M
}

/// Reads tiles as they are asked for.
pub struct MapFile {
    pub path: PathBuf,
    pub bounds: [[f64; 3]; 2],
    pub georeference: Option<Georeference>,
    tiles: BTreeMap<Key, Tile>,
    file: File,
}

impl MapFile {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| Error::unreadable(path, cause))?;
        let mut header = [0; HEADER_BYTES as usize];
        let mut footer = [0; FOOTER_BYTES as usize];
        let bytes = file.metadata().map_or(0, |metadata| metadata.len());
        if file.read_exact_at(&mut header, 0).is_err() || !header.starts_with(MAGIC) {
            return Err(Error::input(path, "is not a loamd map. Make one with --save-map or `loamd map import`"));
        }
        let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |sum, byte| sum << 8 | u64::from(*byte));
        if number(&header[8..]) != u64::from(VERSION) {
            return Err(Error::input(
                path,
                format!("the map has version {}, and this loamd reads {VERSION}. Upgrade loamd", number(&header[8..])),
            ));
        }
        let mut map =
            Self { path: path.into(), bounds: Default::default(), georeference: None, tiles: BTreeMap::new(), file };
        map.file.read_exact_at(&mut footer, bytes.saturating_sub(FOOTER_BYTES)).map_err(|_| map.damaged())?;
        let index = map.section(Section(number(&footer[..8]), number(&footer[8..16]), number(&footer[16..]) as u32))?;
        let index: Index = serde_json::from_slice(&index).map_err(|_| map.damaged())?;
        map.bounds = index.bounds;
        map.georeference = index.georeference;
        map.tiles = index.tiles.into_iter().map(|tile| (tile.key, tile)).collect();
        if map.keys().any(|key| corner_of(key).amax() > 2.0 * MAX_COORDINATE_M) {
            return Err(map.damaged());
        }
        if bytes < CHECKED_AT_ONCE_BYTES {
            map.check()?;
        }
        Ok(map)
    }

    fn damaged(&self) -> Error {
        Error::input(&self.path, "the map is damaged or cut short. Copy it again, or save it anew")
    }

    fn section(&self, Section(offset, length, checksum): Section) -> Result<Vec<u8>> {
        let mut bytes = vec![0; if length <= MAX_SECTION_BYTES { length as usize } else { return Err(self.damaged()) }];
        let is_sound = self.file.read_exact_at(&mut bytes, offset).is_ok() && crc32fast::hash(&bytes) == checksum;
        if is_sound { Ok(bytes) } else { Err(self.damaged()) }
    }

    pub fn check(&self) -> Result<()> {
        self.tiles
            .values()
            .flat_map(|tile| [tile.points, tile.columns])
            .try_for_each(|section| self.section(section).map(drop))
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.tiles.keys().copied()
    }

    /// The tiles that have a part within a square about `centre`.
    pub fn keys_near(&self, centre: &Vec2, reach_m: f64) -> impl Iterator<Item = Key> + use<'_> {
        let low = key_of(&centre.add_scalar(-reach_m));
        let high = key_of(&centre.add_scalar(reach_m));
        (low[0]..=high[0]).flat_map(move |x| self.tiles.range([x, low[1]]..=[x, high[1]]).map(|(key, _)| *key))
    }

    pub fn count(&self, key: Key) -> u64 {
        self.tiles.get(&key).map_or(0, |tile| tile.points.1 / POINT_BYTES as u64)
    }

    pub fn points(&self, key: Key) -> Result<Vec<MapPoint>> {
        self.tiles
            .get(&key)
            .map_or(Ok(Vec::new()), |tile| Ok(point::decode(&self.section(tile.points)?, &corner_of(key))))
    }

    pub(super) fn columns(&self, key: Key) -> Result<Vec<Column>> {
        self.tiles
            .get(&key)
            .map_or(Ok(Vec::new()), |tile| Ok(overhead::decode(&self.section(tile.columns)?, &corner_of(key))))
    }
}

/// Takes points in any order, and holds no more than one tile of them in memory at the end.
pub struct MapWriter {
    out: OutputFile,
    spool: Spool,
    /// For each tile, what is parked and what is not yet.
    tiles: BTreeMap<Key, (Vec<Chunk>, Vec<MapPoint>)>,
    buffered: usize,
}

impl MapWriter {
    pub fn create(path: &Path) -> Result<Self> {
        Ok(Self {
            out: OutputFile::create(path)?,
            spool: Spool::new(folder_of(path))?,
            tiles: BTreeMap::new(),
            buffered: 0,
        })
    }

    /// Adds an extension to the name that the file will get.
    pub fn rename_to(&mut self, extension: &str) -> &Path {
        self.out.path.add_extension(extension);
        &self.out.path
    }

    pub fn add(&mut self, points: &[MapPoint]) -> Result<()> {
        for point in points.iter().filter(|point| point.position.iter().all(|metres| metres.abs() < MAX_COORDINATE_M)) {
            self.tiles.entry(key_of(&point.position.xy())).or_default().1.push(*point);
        }
        self.buffered += points.len();
        if self.buffered > MAX_BUFFERED {
            self.buffered = 0;
            for (chunks, points) in self.tiles.values_mut().filter(|(_, points)| !points.is_empty()) {
                chunks.push(self.spool.put(&std::mem::take(points))?);
            }
        }
        Ok(())
    }

    pub fn add_map(&mut self, map: &MapFile, moved_by: &Pose) -> Result<()> {
        map.keys().try_for_each(|key| {
            self.add(&map.points(key)?.iter().map(|point| point.moved(moved_by)).collect::<Vec<_>>())
        })
    }

    /// Returns the number of points.
    pub fn finish(mut self, georeference: Option<Georeference>) -> Result<u64> {
        if self.tiles.is_empty() {
            return Err(Error::input(
                &self.out.path,
                "was not written, since there are no points. A map needs lidar data",
            ));
        }
        self.out.write(|out| out.write_all(&[&MAGIC[..], &VERSION.to_le_bytes()].concat()))?;
        let mut offset = HEADER_BYTES;
        let mut tiles = Vec::new();
        let mut count = 0;
        let (mut low, mut high) = (Vec3::repeat(f64::MAX), Vec3::repeat(f64::MIN));
        let mut append = |bytes: &[u8]| {
            offset += bytes.len() as u64;
            self.out
                .write(|out| out.write_all(bytes))
                .map(|()| Section(offset - bytes.len() as u64, bytes.len() as u64, crc32fast::hash(bytes)))
        };
        for (key, (chunks, rest)) in self.tiles {
            let mut thinned = Thinned::default();
            chunks.iter().try_for_each(|chunk| {
                self.spool.get(chunk).map(|points| points.into_iter().for_each(|point| thinned.add(point)))
            })?;
            rest.into_iter().for_each(|point| thinned.add(point));
            let points = thinned.points;
            let corner = corner_of(key);
            points.iter().for_each(|point| (low, high) = (low.inf(&point.position), high.sup(&point.position)));
            count += points.len() as u64;
            let columns = overhead::encode(&overhead::columns(points.iter().map(|point| point.position)), &corner);
            tiles.push(Tile { key, points: append(&point::encode(&points, &corner))?, columns: append(&columns)? });
        }
        let index =
            serde_json::to_vec(&Index { bounds: [low.into(), high.into()], georeference, tiles }).unwrap_or_default();
        let Section(offset, length, checksum) = append(&index)?;
        append(&[&offset.to_le_bytes()[..], &length.to_le_bytes(), &checksum.to_le_bytes()].concat())?;
        self.out.finish_durably().map(|()| count)
    }
}
