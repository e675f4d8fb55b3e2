//! A table of points, as PCD, PLY and bare .bin files and PointCloud2 messages hold it.

use std::borrow::Cow;

use crate::drivers::clouds::cloud::{Cloud, check_count};
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::math::Vec3;
use crate::estimation::measurement::Points;

/// What drivers call these fields.
const TIME: [&str; 17] = [
    "time",
    "t",
    "timestamp",
    "time_stamp",
    "offset_time",
    "timestamps",
    "time_offset",
    "times",
    "stamp",
    "ts",
    "time_ns",
    "timestamp_ns",
    "point_time",
    "point_time_offset",
    "relative_time",
    "gps_time",
    "gpstime",
];
const RING: [&str; 6] = ["ring", "channel", "line", "laser_id", "ring_index", "laser_number"];
const INTENSITY: [&str; 3] = ["intensity", "reflectance", "reflectivity"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FieldKind {
    Signed,
    Unsigned,
    Float,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    pub kind: FieldKind,
    pub bytes: usize,
    /// Values for each point. Only the first is read.
    pub count: usize,
}

/// Rows of binary fields.
pub struct PointTable<'a> {
    /// Each with its offset in a row.
    fields: Vec<(usize, Field)>,
    row_bytes: usize,
    rows: Cow<'a, [u8]>,
    big_endian: bool,
}

impl<'a> PointTable<'a> {
    /// With the fields anywhere in their rows.
    pub fn spaced(
        fields: Vec<(usize, Field)>,
        row_bytes: usize,
        rows: Cow<'a, [u8]>,
        big_endian: bool,
    ) -> Result<Self, String> {
        self::row_bytes(&fields.iter().map(|(_, field)| field.clone()).collect::<Vec<_>>())?;
        match fields.iter().find(|(offset, field)| offset.saturating_add(field.bytes) > row_bytes) {
            Some((_, field)) => {
                Err(format!("field `{:.40}` lies outside its point, which has {row_bytes} bytes", field.name))
            }
            None => Ok(Self { fields, row_bytes, rows, big_endian }),
        }
    }

    pub fn packed(fields: Vec<Field>, rows: Cow<'a, [u8]>, big_endian: bool) -> Result<Self, String> {
        let width = row_bytes(&fields)?;
        let mut end = 0;
        let place = |field: Field| {
            end += field.bytes * field.count;
            (end - field.bytes * field.count, field)
        };
        // PCL lists padding that has no length.
        Self::spaced(fields.into_iter().filter(|field| field.count > 0).map(place).collect(), width, rows, big_endian)
    }

    pub fn binary(fields: Vec<Field>, points: usize, body: &'a [u8], big_endian: bool) -> Result<Self, String> {
        let length = row_bytes(&fields)?.checked_mul(points).filter(|length| *length <= body.len());
        let length = length.ok_or_else(|| format!("it ends before its {points} points do. Copy or write it again"))?;
        Self::packed(fields, Cow::Borrowed(&body[..length]), big_endian)
    }

    /// From all values of the first field, then all of the second, and so on.
    pub fn by_columns(fields: Vec<Field>, points: usize, body: &[u8]) -> Result<Self, String> {
        if row_bytes(&fields)?.checked_mul(points) != Some(body.len()) {
            return Err(format!("its data is not that of {points} points. Write it again"));
        }
        let mut rows = Vec::with_capacity(body.len());
        for point in 0..points {
            fields.iter().map(|field| field.bytes * field.count).fold(0, |start, width| {
                rows.extend(&body[start + point * width..][..width]);
                start + points * width
            });
        }
        Self::packed(fields, Cow::Owned(rows), false)
    }

    /// The cells of the field that has the first of `names` that any has.
    fn cells(&self, names: &[&str]) -> Option<(&Field, impl Iterator<Item = &[u8]> + use<'_, 'a>)> {
        let (offset, field) = names
            .iter()
            .find_map(|name| self.fields.iter().find(|(_, field)| field.name.eq_ignore_ascii_case(name)))?;
        Some((field, self.rows.chunks_exact(self.row_bytes).map(move |row| &row[*offset..offset + field.bytes])))
    }

    fn numbers(&self, names: &[&str]) -> Option<impl Iterator<Item = f64> + use<'_, 'a>> {
        self.cells(names).map(|(field, cells)| cells.map(|cell| number(cell, field.kind, self.big_endian)))
    }

    fn column(&self, names: &[&str]) -> Option<Vec<f32>> {
        match self.cells(names)? {
            (Field { kind: FieldKind::Float, bytes: 4, .. }, cells) if !self.big_endian => {
                Some(cells.map(|cell| f32::from_le_bytes([cell[0], cell[1], cell[2], cell[3]])).collect())
            }
            _ => Some(self.numbers(names)?.map(|number| number as f32).collect()),
        }
    }

    /// With no stamp.
    pub fn cloud(&self) -> Result<Cloud, String> {
        let count = self.rows.len() / self.row_bytes;
        check_count(count)?;
        let axis = |name: &str| self.column(&[name]).ok_or_else(|| no_field(name));
        let points = Points {
            x: axis("x")?,
            y: axis("y")?,
            z: axis("z")?,
            intensity: self.column(&INTENSITY).unwrap_or_else(|| vec![0.0; count]),
            ring: self
                .numbers(&RING)
                .map_or_else(|| vec![0; count], |rings| rings.map(|ring| (ring as u16).into()).collect()),
            time_s: vec![0.0; count],
        };
        Ok(Cloud { points, times: self.numbers(&TIME).map(Iterator::collect), ..Cloud::default() })
    }

    /// In full precision, with their colours.
    pub fn map_points(&self) -> Result<impl Iterator<Item = MapPoint>, String> {
        let axis = |name: &str| self.numbers(&[name]).ok_or_else(|| no_field(name));
        let or_zeros = |names: &[&str]| self.numbers(names).into_iter().flatten().chain(std::iter::repeat(0.0));
        let packed = self.cells(&["rgb", "rgba"]).map(|(field, cells)| {
            cells.map(|cell| {
                number(cell, if field.bytes == 4 { FieldKind::Unsigned } else { field.kind }, self.big_endian) as u32
            })
        });
        let packed = packed.into_iter().flatten().map(Some).chain(std::iter::repeat(None));
        let rows = itertools::izip!(
            axis("x")?,
            axis("y")?,
            axis("z")?,
            or_zeros(&INTENSITY),
            or_zeros(&["red"]),
            or_zeros(&["green"]),
            or_zeros(&["blue"]),
            packed
        );
        Ok(rows.map(|(x, y, z, intensity, red, green, blue, packed)| {
            let colour = packed.map_or([red, green, blue].map(|part| part as u8), |bits| {
                [16, 8, 0].map(|shift| (bits >> shift) as u8)
            });
            MapPoint { position: Vec3::new(x, y, z), intensity: intensity as f32, colour, weight: 1 }
        }))
    }
}

fn no_field(name: &str) -> String {
    format!("it has no field `{name}`. Points need x, y and z")
}

pub fn row_bytes(fields: &[Field]) -> Result<usize, String> {
    let is_sound = |field: &Field| {
        (matches!(field.bytes, 4 | 8) || (field.kind != FieldKind::Float && matches!(field.bytes, 1 | 2)))
            && field.count <= 4096
    };
    match fields.iter().find(|field| !is_sound(field)) {
        Some(field) => Err(format!("field `{:.40}` has an impossible size. Write the file again", field.name)),
        None if fields.iter().all(|field| field.count == 0) => {
            Err("its header lists no fields. Write the file again".into())
        }
        None => Ok(fields.iter().map(|field| field.bytes * field.count).sum()),
    }
}

fn number(cell: &[u8], kind: FieldKind, big_endian: bool) -> f64 {
    let shift_in = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
    let bits = if big_endian { cell.iter().fold(0, shift_in) } else { cell.iter().rev().fold(0, shift_in) };
    let spare = 64 - 8 * cell.len();
    match (kind, cell.len()) {
        (FieldKind::Float, 4) => f32::from_bits(bits as u32).into(),
        (FieldKind::Float, _) => f64::from_bits(bits),
        (FieldKind::Unsigned, _) => bits as f64,
        (FieldKind::Signed, _) => ((bits << spare) as i64 >> spare) as f64,
    }
}
