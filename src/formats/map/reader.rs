//! Reads a map file.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::bytes::{POINT_BYTES, decode_columns, decode_points};
use super::index::{FOOTER_BYTES, Index, MAP_HEADER_BYTES, MAP_MAGIC, MAP_VERSION, MAX_COORDINATE_M, Section, Tile};
use crate::error::{Error, Result};
use crate::estimation::mapping::georeference::Georeference;
use crate::estimation::mapping::overhead::Column;
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::mapping::tiles::{TileKey, TiledMap, corner_of, key_of};
use crate::estimation::math::{Vec2, Vec3};

/// The most that an index or a tile may take. It is enough for some thousand square kilometres.
const MAX_SECTION_BYTES: u64 = 1 << 30;
/// A file up to this size is checked whole when it is opened, and a larger one as its tiles are read.
const CHECKED_AT_ONCE_BYTES: u64 = 2 << 30;

/// Reads tiles as they are asked for.
pub struct MapFile {
    pub path: PathBuf,
    pub version: u32,
    pub bounds: [[f64; 3]; 2],
    pub georeference: Option<Georeference>,
    tiles: BTreeMap<TileKey, Tile>,
    file: File,
}

impl MapFile {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| Error::unreadable(path, cause))?;
        let mut header = [0; MAP_HEADER_BYTES as usize];
        let mut footer = [0; FOOTER_BYTES as usize];
        let bytes = file.metadata().map_or(0, |metadata| metadata.len());
        if file.read_exact_at(&mut header, 0).is_err() || !header.starts_with(MAP_MAGIC) {
            return Err(Error::input(path, "is not a loamd map. Make one with --save-map or `loamd map import`"));
        }
        let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |sum, byte| sum << 8 | u64::from(*byte));
        let version = number(&header[8..]) as u32;
        if !(1..=MAP_VERSION).contains(&version) {
            return Err(Error::input(
                path,
                format!("the map has version {version}, and this loamd reads 1 to {MAP_VERSION}. Upgrade loamd"),
            ));
        }
        let mut map = Self {
            path: path.into(),
            version,
            bounds: Default::default(),
            georeference: None,
            tiles: BTreeMap::new(),
            file,
        };
        map.file.read_exact_at(&mut footer, bytes.saturating_sub(FOOTER_BYTES)).map_err(|_| map.damaged())?;
        let index = map.section(Section {
            offset: number(&footer[..8]),
            length: number(&footer[8..16]),
            crc32: number(&footer[16..]) as u32,
        })?;
        let index: Index = serde_json::from_slice(&index).map_err(|_| map.damaged())?;
        map.bounds = index.bounds;
        map.georeference = index.georeference;
        map.tiles = index.tiles.into_iter().map(|tile| (tile.key, tile)).collect();
        if map.tiles.keys().any(|key| corner_of(*key).amax() > 2.0 * MAX_COORDINATE_M)
            || map.georeference.is_some_and(|place| !place.is_plausible())
        {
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

    fn section(&self, Section { offset, length, crc32 }: Section) -> Result<Vec<u8>> {
        if length > MAX_SECTION_BYTES {
            return Err(self.damaged());
        }
        let mut bytes = vec![0; length as usize];
        let is_sound = self.file.read_exact_at(&mut bytes, offset).is_ok() && crc32fast::hash(&bytes) == crc32;
        if is_sound { Ok(bytes) } else { Err(self.damaged()) }
    }

    pub fn check(&self) -> Result<()> {
        self.tiles
            .values()
            .flat_map(|tile| [tile.points, tile.columns])
            .try_for_each(|section| self.section(section).map(drop))
    }

    pub fn point_count(&self) -> u64 {
        self.tiles.keys().map(|key| self.count(*key)).sum()
    }
}

impl TiledMap for MapFile {
    fn low_corner(&self) -> Vec3 {
        self.bounds[0].into()
    }

    fn georeference(&self) -> Option<Georeference> {
        self.georeference
    }

    fn keys(&self) -> Vec<TileKey> {
        self.tiles.keys().copied().collect()
    }

    fn keys_near(&self, centre: &Vec2, reach_m: f64) -> Vec<TileKey> {
        let (low, high) = (key_of(&centre.add_scalar(-reach_m)), key_of(&centre.add_scalar(reach_m)));
        (low[0]..=high[0]).flat_map(|x| self.tiles.range([x, low[1]]..=[x, high[1]]).map(|(key, _)| *key)).collect()
    }

    fn count(&self, key: TileKey) -> u64 {
        self.tiles.get(&key).map_or(0, |tile| tile.points.length / POINT_BYTES as u64)
    }

    fn points(&self, key: TileKey) -> Result<Vec<MapPoint>> {
        self.tiles
            .get(&key)
            .map_or(Ok(Vec::new()), |tile| Ok(decode_points(&self.section(tile.points)?, &corner_of(key))))
    }

    fn columns(&self, key: TileKey) -> Result<Vec<Column>> {
        self.tiles
            .get(&key)
            .map_or(Ok(Vec::new()), |tile| Ok(decode_columns(&self.section(tile.columns)?, &corner_of(key))))
    }
}
