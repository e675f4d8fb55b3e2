//! Points parked in a nameless file, so that a run's memory does not grow with its map.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::bytes::{POINT_BYTES, decode_points, encode_points};
use crate::error::{Error, Result};
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::mapping::stack::StackStore;
use crate::estimation::math::Vec3;

pub struct Spool {
    file: File,
    folder: PathBuf,
    bytes: u64,
    chunks: Vec<Chunk>,
}

struct Chunk {
    offset: u64,
    origin: Vec3,
    points: usize,
}

impl Spool {
    pub fn new(folder: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).map_err(|cause| Error::unwritable(folder, cause))?;
        Ok(Self { file, folder: folder.into(), bytes: 0, chunks: Vec::new() })
    }
}

impl StackStore for Spool {
    /// The points must lie near each other.
    fn push(&mut self, points: &[MapPoint]) -> Result<usize> {
        let chunk = Chunk {
            offset: self.bytes,
            origin: points.first().map_or(Vec3::zeros(), |first| first.position),
            points: points.len(),
        };
        let bytes = encode_points(points, &chunk.origin);
        self.file.write_all_at(&bytes, self.bytes).map_err(|cause| Error::unwritable(&self.folder, cause))?;
        self.bytes += bytes.len() as u64;
        self.chunks.push(chunk);
        Ok(self.chunks.len() - 1)
    }

    fn get(&self, index: usize) -> Result<Vec<MapPoint>> {
        let chunk = &self.chunks[index];
        let mut bytes = vec![0; chunk.points * POINT_BYTES];
        self.file.read_exact_at(&mut bytes, chunk.offset).map_err(|cause| Error::unreadable(&self.folder, cause))?;
        Ok(decode_points(&bytes, &chunk.origin))
    }
}
