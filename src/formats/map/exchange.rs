//! Maps as point clouds for other programs, and from them: PCD, PLY, LAS and LAZ.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use super::las_file::{self, Projected};
use super::reader::MapFile;
use super::writer::MapWriter;
use crate::error::{Error, Result};
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::mapping::tiles::TiledMap;
use crate::estimation::math::Vec3;
use crate::formats::cloud::file::read_table;
use crate::formats::cloud::pcd;
use crate::formats::files::{Limit, OutputFile, has_extension};

/// Past this distance from the origin a 32-bit float is coarser than a millimetre.
const SINGLE_PRECISION_M: f64 = 1e4;
/// PCL reads only 32-bit coordinates. Past this they are coarser than 8 mm, so a PCD file gets an origin of its own.
const PCD_REACH_M: f64 = 131_072.0;
/// So many points are held at a time.
const BATCH: usize = 1 << 18;

/// What the coordinates of an exported cloud are.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Coordinates {
    /// Metres in the map's own frame
    Map,
    /// The UTM zone of the map's middle on WGS 84, or UPS near a pole. For LAS and LAZ
    Utm,
}

fn unknown_format(path: &Path) -> Error {
    Error::Usage(format!("{}: the name does not tell the format. End it in .pcd, .ply, .las or .laz", path.display()))
}

fn is_las(path: &Path) -> bool {
    has_extension(path, "las") || has_extension(path, "laz")
}

/// Unless told otherwise, a LAS file is projected if the map's place has a height, and all else is in the map's frame.
pub fn export(map: &MapFile, path: &Path, coordinates: Option<Coordinates>) -> Result<u64> {
    let count = map.point_count();
    if is_las(path) {
        return las_file::export(map, path, projected(map, coordinates)?.as_ref()).map(|()| count);
    }
    if coordinates == Some(Coordinates::Utm) {
        return Err(Error::Usage(format!(
            "{}: only LAS and LAZ files state a coordinate system. End the name in .las or .laz",
            path.display()
        )));
    }
    let is_pcd = has_extension(path, "pcd");
    let reach_m = map.bounds.as_flattened().iter().fold(0.0, |most, metres| metres.abs().max(most));
    let is_wide = !is_pcd && reach_m > SINGLE_PRECISION_M;
    let kind = if is_wide { "double" } else { "float" };
    let mut origin = Vec3::zeros();
    let mut comment = String::new();
    if is_pcd && reach_m > PCD_REACH_M {
        origin = Vec3::from_fn(|axis, _| (map.bounds[0][axis].midpoint(map.bounds[1][axis]) / 1e3).round() * 1e3);
        comment = format!("{} {} {} {}\n", pcd::ORIGIN, origin.x, origin.y, origin.z);
        tracing::warn!(
            "the map lies too far from its origin for PCL's 32-bit floats, so the points are written from an offset of \
             {:?} m, which the header states. LAS and PLY files keep the coordinates whole",
            origin.as_slice()
        );
    }
    let header = match (is_pcd, has_extension(path, "ply")) {
        (true, _) => format!(
            "{comment}VERSION 0.7\nFIELDS x y z intensity rgb\nSIZE 4 4 4 4 4\nTYPE F F F F U\nCOUNT 1 1 1 1 1\n\
             WIDTH {count}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n"
        ),
        (_, true) => format!(
            "ply\nformat binary_little_endian 1.0\nelement vertex {count}\nproperty {kind} x\nproperty {kind} y\nproperty {kind} z\n\
             property float intensity\nproperty uchar red\nproperty uchar green\nproperty uchar blue\nend_header\n"
        ),
        _ => return Err(unknown_format(path)),
    };
    let mut file = OutputFile::create(path)?;
    file.write(|out| out.write_all(header.as_bytes()))?;
    for key in map.keys() {
        let mut bytes = Vec::new();
        for MapPoint { position, intensity, colour: [red, green, blue], .. } in map.points(key)? {
            (position - origin).iter().for_each(|metres| {
                if is_wide { bytes.extend(metres.to_le_bytes()) } else { bytes.extend((*metres as f32).to_le_bytes()) }
            });
            bytes.extend(intensity.to_le_bytes());
            if is_pcd { bytes.extend([blue, green, red, 0]) } else { bytes.extend([red, green, blue]) }
        }
        file.write(|out| out.write_all(&bytes))?;
    }
    file.finish().map(|()| count)
}

fn projected(map: &MapFile, coordinates: Option<Coordinates>) -> Result<Option<Projected>> {
    let place = match (coordinates, map.georeference) {
        (Some(Coordinates::Map), _) | (None, None) => return Ok(None),
        (Some(Coordinates::Utm), None) => {
            return Err(Error::input(
                &map.path,
                "the map has no place on the Earth. Save it from a run with GNSS fixes, or leave out --frame utm",
            ));
        }
        (None, Some(place)) if place.height_m.is_none() => {
            tracing::warn!(
                "the map's place has no height, so the points stay in its own frame. --frame utm projects them even so"
            );
            return Ok(None);
        }
        (_, Some(place)) => place,
    };
    let projected = Projected::of(place, &Vec3::from(map.bounds[0]).lerp(&map.bounds[1].into(), 0.5));
    let name = projected.projection.name();
    match place.height_m {
        Some(_) => tracing::info!(
            "the points are in {name}, with heights above the ellipsoid. --frame map keeps the map's own frame"
        ),
        None => tracing::warn!("the points are in {name}, but z is the map's own, since its place has no height"),
    }
    Ok(Some(projected))
}

/// The cloud must be in metres, with z up.
pub fn import(path: &Path, writer: &mut MapWriter) -> Result<()> {
    if is_las(path) {
        return las_file::import(path, BATCH as u64, writer);
    }
    if !has_extension(path, "pcd") && !has_extension(path, "ply") {
        return Err(unknown_format(path));
    }
    let mut bytes = Vec::new();
    let origin = origin_of(path)?;
    let table = read_table(path, Limit::SURVEYED_CLOUD, &mut bytes)?;
    let points = table.map_points().map_err(|cause| Error::input(path, cause))?;
    let mut points = points.map(|point| MapPoint { position: point.position + origin, ..point });
    loop {
        match points.by_ref().take(BATCH).collect::<Vec<_>>() {
            batch if batch.is_empty() => return Ok(()),
            batch => writer.add(&batch)?,
        }
    }
}

/// What `export` has taken off a PCD file's points. It is in the first line.
fn origin_of(path: &Path) -> Result<Vec3> {
    let mut start = Vec::new();
    File::open(path)
        .and_then(|file| file.take(1024).read_to_end(&mut start))
        .map_err(|cause| Error::unreadable(path, cause))?;
    Ok(pcd::origin(&start))
}
