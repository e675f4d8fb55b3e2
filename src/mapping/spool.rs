//! Points parked in a nameless file, so that a run's memory does not grow with its map.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::point::{self, MapPoint, POINT_BYTES};
use crate::error::{Error, Result};
use crate::math::Vec3;

pub struct Spool {
    file: File,
    folder: PathBuf,
    bytes: u64,
}

#[derive(Clone, Copy, Default)]
pub struct Chunk {
    offset: u64,
    origin: Vec3,
    pub points: usize,
}

impl Spool {
    pub fn new(folder: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).map_err(|cause| Error::unwritable(folder, cause))?;
        Ok(Self { file, folder: folder.into(), bytes: 0 })
    }

    /// The points must lie near each other.
    pub fn put(&mut self, points: &[MapPoint]) -> Result<Chunk> {
        let chunk = Chunk {
            offset: self.bytes,
            origin: points.first().map_or(Vec3::zeros(), |first| first.position),
            points: points.len(),
        };
        let bytes = point::encode(points, &chunk.origin);
        self.file.write_all_at(&bytes, self.bytes).map_err(|cause| Error::unwritable(&self.folder, cause))?;
        self.bytes += bytes.len() as u64;
        Ok(chunk)
    }

    pub fn get(&self, chunk: &Chunk) -> Result<Vec<MapPoint>> {
        let mut bytes = vec![0; chunk.points * POINT_BYTES];
        self.file.read_exact_at(&mut bytes, chunk.offset).map_err(|cause| Error::unreadable(&self.folder, cause))?;
        Ok(point::decode(&bytes, &chunk.origin))
    }
}
