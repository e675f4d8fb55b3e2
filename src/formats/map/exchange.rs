//! Maps as point clouds for other programs, and from them: PCD, PLY, LAS and LAZ.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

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
const BATCH: u64 = 1 << 18;

fn unknown_format(path: &Path) -> Error {
    Error::Usage(format!("{}: the name does not tell the format. End it in .pcd, .ply, .las or .laz", path.display()))
}

fn is_las(path: &Path) -> bool {
    has_extension(path, "las") || has_extension(path, "laz")
}

pub fn export(map: &MapFile, path: &Path) -> Result<u64> {
    let count = map.point_count();
    if is_las(path) {
        return export_las(map, path).map(|()| count);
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

fn export_las(map: &MapFile, path: &Path) -> Result<()> {
    let mut builder = las::Builder::from((1, 2));
    builder.point_format =
        las::point::Format { has_color: true, is_compressed: has_extension(path, "laz"), ..Default::default() };
    let [x, y, z] = [0, 1, 2]
        .map(|axis| las::Transform { scale: 1e-3, offset: map.bounds[0][axis].midpoint(map.bounds[1][axis]).round() });
    builder.transforms = las::Vector { x, y, z };
    builder.generating_software = "loamd".into();
    let mut file = OutputFile::create(path)?;
    let unwritable = |cause: las::Error| Error::unwritable(path, io::Error::other(cause));
    let out = io::BufWriter::new(file.write(|out| out.get_ref().try_clone())?);
    let mut writer = builder.into_header().and_then(|header| las::Writer::new(out, header)).map_err(unwritable)?;
    for key in map.keys() {
        for MapPoint { position, intensity, colour, .. } in map.points(key)? {
            // LAS scales both to 16 bits.
            let [red, green, blue] = colour.map(|part| u16::from(part) * 257);
            let point = las::Point {
                x: position.x,
                y: position.y,
                z: position.z,
                intensity: (intensity * 256.0) as u16,
                color: Some(las::Color { red, green, blue }),
                return_number: 1,
                number_of_returns: 1,
                ..Default::default()
            };
            writer.write_point(point).map_err(unwritable)?;
        }
    }
    writer.into_inner().map_err(unwritable)?.flush().map_err(|cause| Error::unwritable(path, cause))?;
    file.finish()
}

/// The cloud must be in metres, with z up.
pub fn import(path: &Path, writer: &mut MapWriter) -> Result<()> {
    if is_las(path) {
        return import_las(path, writer);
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
        match points.by_ref().take(BATCH as usize).collect::<Vec<_>>() {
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

fn import_las(path: &Path, writer: &mut MapWriter) -> Result<()> {
    let unreadable =
        |cause: las::Error| Error::input(path, format!("is not a whole LAS file: {cause}. Copy or write it again"));
    let mut reader = las::Reader::from_path(path).map_err(unreadable)?;
    let convert = |point: las::Point| MapPoint {
        position: Vec3::new(point.x, point.y, point.z),
        intensity: f32::from(point.intensity) / 256.0,
        // Some programs leave colours at 8 bits.
        colour: point.color.map(|colour| [colour.red, colour.green, colour.blue]).map_or([0; 3], |parts| {
            parts.map(|part| if parts.iter().any(|part| *part > 255) { part >> 8 } else { part } as u8)
        }),
        weight: 1,
    };
    loop {
        let batch = reader.read_points(BATCH).map_err(unreadable)?;
        match batch.points().map(|point| point.map(convert)).collect::<Result<Vec<_>, _>>().map_err(unreadable)? {
            batch if batch.is_empty() => return Ok(()),
            batch => writer.add(&batch)?,
        }
    }
}
