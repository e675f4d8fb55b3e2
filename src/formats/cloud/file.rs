//! A cloud file of any kind.

use std::path::Path;

use super::bare::Record;
use super::{pcd, ply};
use crate::drivers::clouds::cloud::Cloud;
use crate::drivers::lidar::point_table::PointTable;
use crate::error::{Error, Result};
use crate::formats::files::{Limit, has_extension, read_file};
use crate::formats::text;

/// A PCD or PLY file, read into `bytes`.
pub fn read_table<'a>(path: &Path, limit: Limit, bytes: &'a mut Vec<u8>) -> Result<PointTable<'a>> {
    read_file(path, limit, bytes)?;
    if text::is_utf16(bytes) {
        // It is held twice for a moment.
        Limit::SENSOR_FILE.check(path, bytes.len() as u64)?;
        *bytes = text::decoded(bytes);
    }
    let parse = if has_extension(path, "pcd") { pcd::parse } else { ply::parse };
    parse(bytes).map_err(|cause| Error::input(path, cause))
}

/// A PCD or PLY file, or a .bin file of such records. It has no stamp.
pub fn read_cloud(path: &Path, record: &Record, bytes: &mut Vec<u8>) -> Result<Cloud> {
    let cloud = if has_extension(path, "bin") {
        read_file(path, Limit::SENSOR_FILE, bytes)?;
        record.table(bytes).and_then(|table| table.cloud())
    } else {
        read_table(path, Limit::SENSOR_FILE, bytes)?.cloud()
    };
    let viewpoint = has_extension(path, "pcd").then(|| pcd::viewpoint(bytes)).flatten();
    cloud.map(|cloud| Cloud { viewpoint, ..cloud }).map_err(|cause| Error::input(path, cause))
}
