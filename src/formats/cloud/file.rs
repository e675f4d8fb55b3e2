//! A cloud file of any kind.

use std::path::Path;

use super::{pcd, ply};
use crate::drivers::lidar::point_table::PointTable;
use crate::error::{Error, Result};
use crate::formats::files::{has_extension, read_file};

/// A PCD, PLY or .bin file, read into `bytes`.
pub fn read_cloud<'a>(path: &Path, bytes: &'a mut Vec<u8>) -> Result<PointTable<'a>> {
    read_file(path, bytes)?;
    let table = match path {
        _ if has_extension(path, "pcd") => pcd::parse(bytes),
        _ if has_extension(path, "ply") => ply::parse(bytes),
        _ => PointTable::bare(bytes),
    };
    table.map_err(|cause| Error::input(path, cause))
}
