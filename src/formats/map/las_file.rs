//! Maps as LAS and LAZ files, and from them.

use std::io::{self, Write};
use std::path::Path;

use super::projection::Projection;
use super::reader::MapFile;
use super::writer::MapWriter;
use crate::error::{Error, Result};
use crate::estimation::mapping::georeference::Georeference;
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::mapping::tiles::TiledMap;
use crate::estimation::math::Vec3;
use crate::formats::files::{OutputFile, has_extension};

/// From a map's frame to a grid on the Earth.
pub struct Projected {
    place: Georeference,
    pub projection: Projection,
}

impl Projected {
    /// The grid is that of the map's point `middle`.
    pub fn of(place: Georeference, middle: &Vec3) -> Self {
        Self { place, projection: Projection::at(place.locate(middle).latitude_longitude) }
    }

    /// Easting, northing, and the height or else the map's own z.
    fn apply(&self, in_map: &Vec3) -> Vec3 {
        let location = self.place.locate(in_map);
        self.projection.project(location.latitude_longitude).push(location.height_m.unwrap_or(in_map.z))
    }

    fn wkt(&self) -> String {
        if self.place.height_m.is_some() { self.projection.wkt_with_heights() } else { self.projection.wkt() }
    }
}

pub fn export(map: &MapFile, path: &Path, projected: Option<&Projected>) -> Result<()> {
    let written = |in_map: Vec3| projected.map_or(in_map, |projected| projected.apply(&in_map));
    let unwritable = |cause: las::Error| Error::unwritable(path, io::Error::other(cause));
    // WKT needs version 1.4 and its point formats. More programs read 1.2.
    let mut builder = las::Builder::from(if projected.is_some() { (1, 4) } else { (1, 2) });
    builder.point_format =
        las::point::Format { has_color: true, is_compressed: has_extension(path, "laz"), ..Default::default() };
    if projected.is_some() {
        builder.point_format.extend();
    }
    let gps_time = builder.point_format.has_gps_time.then_some(0.0);
    let middle = written(Vec3::from_fn(|axis, _| map.bounds[0][axis].midpoint(map.bounds[1][axis])));
    let [x, y, z] = [0, 1, 2].map(|axis| las::Transform { scale: 1e-3, offset: middle[axis].round() });
    builder.transforms = las::Vector { x, y, z };
    builder.generating_software = "loamd".into();
    let mut header = builder.into_header().map_err(unwritable)?;
    if let Some(projected) = projected {
        header.set_wkt_crs(format!("{}\0", projected.wkt()).into_bytes()).map_err(unwritable)?;
    }
    let mut file = OutputFile::create(path)?;
    let out = io::BufWriter::new(file.write(|out| out.get_ref().try_clone())?);
    let mut writer = las::Writer::new(out, header).map_err(unwritable)?;
    for key in map.keys() {
        for MapPoint { position, intensity, colour, .. } in map.points(key)? {
            let position = written(position);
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
                gps_time,
                ..Default::default()
            };
            writer.write_point(point).map_err(unwritable)?;
        }
    }
    writer.into_inner().map_err(unwritable)?.flush().map_err(|cause| Error::unwritable(path, cause))?;
    file.finish()
}

/// Coordinates are taken as they are, whatever system the file states.
pub fn import(path: &Path, batch_points: u64, writer: &mut MapWriter) -> Result<()> {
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
        let batch = reader.read_points(batch_points).map_err(unreadable)?;
        match batch.points().map(|point| point.map(convert)).collect::<Result<Vec<_>, _>>().map_err(unreadable)? {
            batch if batch.is_empty() => return Ok(()),
            batch => writer.add(&batch)?,
        }
    }
}
