//! A table of points, as PCD, PLY and bare .bin files hold it.

use std::borrow::Cow;

use crate::math::{Span, Time};
use crate::sensor::Sweep;

/// The slowest two-axis scanners take a few seconds for a sweep.
const MAX_SWEEP_S: f32 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Signed,
    Unsigned,
    Float,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    pub kind: Kind,
    pub bytes: usize,
    /// Values for each point. Only the first is read.
    pub count: usize,
}

/// Rows of packed binary fields.
pub struct Table<'a> {
    fields: Vec<Field>,
    rows: Cow<'a, [u8]>,
    big_endian: bool,
}

impl<'a> Table<'a> {
    pub fn binary(fields: Vec<Field>, points: usize, body: &'a [u8], big_endian: bool) -> Result<Self, String> {
        let length = row_bytes(&fields)?.checked_mul(points).filter(|length| *length <= body.len());
        let length = length.ok_or_else(|| format!("it ends before its {points} points do. Copy or write it again"))?;
        Ok(Self { fields, rows: Cow::Borrowed(&body[..length]), big_endian })
    }

    pub fn ascii(mut fields: Vec<Field>, points: usize, body: &[u8]) -> Result<Self, String> {
        row_bytes(&fields)?;
        fields.iter_mut().for_each(|field| (field.kind, field.bytes) = (Kind::Float, 8));
        let columns: usize = fields.iter().map(|field| field.count).sum();
        let (text, mut rows) = (String::from_utf8_lossy(body), Vec::new());
        let mut lines = text.lines().filter(|line| !line.trim().is_empty());
        for point in 1..=points {
            let line =
                lines.next().ok_or_else(|| format!("it ends before its {points} points do. Copy or write it again"))?;
            let numbers: Option<Vec<f64>> = line.split_whitespace().map(|word| word.parse().ok()).collect();
            let numbers = numbers.filter(|numbers| numbers.len() == columns);
            let numbers = numbers
                .ok_or_else(|| format!("point {point} is not {columns} numbers, as the header says. Correct it"))?;
            rows.extend(numbers.iter().flat_map(|number| number.to_le_bytes()));
        }
        Ok(Self { fields, rows: Cow::Owned(rows), big_endian: false })
    }

    /// KITTI's layout: x, y, z and intensity as 32-bit floats, with no header.
    pub fn bare(bytes: &'a [u8]) -> Result<Self, String> {
        if !bytes.len().is_multiple_of(16) {
            return Err(
                "its length is not a multiple of 16 bytes. A .bin sweep is x, y, z, intensity as 32-bit floats".into(),
            );
        }
        let field = |name: &str| Field { name: name.into(), kind: Kind::Float, bytes: 4, count: 1 };
        Self::binary(["x", "y", "z", "intensity"].map(field).into(), bytes.len() / 16, bytes, false)
    }

    /// The field that has one of `names`.
    fn column(&self, names: &[&str]) -> Option<Vec<f32>> {
        let index =
            self.fields.iter().position(|field| names.iter().any(|name| field.name.eq_ignore_ascii_case(name)))?;
        let width = |fields: &[Field]| fields.iter().map(|field| field.bytes * field.count).sum::<usize>();
        let (field, offset) = (&self.fields[index], width(&self.fields[..index]));
        let cells = self.rows.chunks_exact(width(&self.fields)).map(|row| &row[offset..offset + field.bytes]);
        Some(match (field.kind, field.bytes, self.big_endian) {
            (Kind::Float, 4, false) => {
                cells.map(|cell| f32::from_le_bytes([cell[0], cell[1], cell[2], cell[3]])).collect()
            }
            _ => cells.map(|cell| number(cell, field.kind, self.big_endian) as f32).collect(),
        })
    }

    /// The points as a sweep whose `time` field counts seconds from `stamp`.
    pub fn sweep(&self, stamp: Time) -> Result<Sweep, String> {
        let axis = |name: &str| {
            self.column(&[name]).ok_or_else(|| format!("it has no field `{name}`. Points need x, y and z"))
        };
        let (x, y, z) = (axis("x")?, axis("y")?, axis("z")?);
        let optional = |names: &[&str]| self.column(names).unwrap_or_else(|| vec![0.0; x.len()]);
        let (intensity, mut time_s) = (optional(&["intensity", "reflectance"]), optional(&["time", "t", "timestamp"]));
        let ring = self
            .column(&["ring"])
            .map_or_else(|| vec![0; x.len()], |rings| rings.iter().map(|&ring| (ring as u16).into()).collect());

        let (first_s, last_s) =
            time_s.iter().fold((0f32, f32::MIN), |(first, last), &time| (first.min(time), last.max(time)));
        if first_s < -MAX_SWEEP_S || last_s > MAX_SWEEP_S {
            return Err(format!(
                "its point times reach from {first_s} to {last_s}. Give them in seconds from the file's name"
            ));
        }
        // A sweep that is stamped at its end has negative times.
        time_s.iter_mut().for_each(|time| *time -= first_s);
        let span = Span { start: stamp.plus(first_s.into()), end: stamp.plus(last_s.max(first_s).into()) };
        Ok(Sweep { span, partial: false, x, y, z, intensity, ring, time_s })
    }
}

fn row_bytes(fields: &[Field]) -> Result<usize, String> {
    let is_sound = |field: &Field| {
        (matches!(field.bytes, 4 | 8) || (field.kind != Kind::Float && matches!(field.bytes, 1 | 2)))
            && (1..=4096).contains(&field.count)
    };
    match fields.iter().find(|field| !is_sound(field)) {
        Some(field) => Err(format!("field `{:.40}` has an impossible size. Write the file again", field.name)),
        None if fields.is_empty() => Err("its header lists no fields. Write the file again".into()),
        None => Ok(fields.iter().map(|field| field.bytes * field.count).sum()),
    }
}

fn number(cell: &[u8], kind: Kind, big_endian: bool) -> f64 {
    let shift_in = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
    let bits = if big_endian { cell.iter().fold(0, shift_in) } else { cell.iter().rev().fold(0, shift_in) };
    let spare = 64 - 8 * cell.len();
    match (kind, cell.len()) {
        (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
        (Kind::Float, _) => f64::from_bits(bits),
        (Kind::Unsigned, _) => bits as f64,
        (Kind::Signed, _) => ((bits << spare) as i64 >> spare) as f64,
    }
}

/// Splits a file after the header line that starts with `last`. Header lines come as lists of words.
pub fn split_header<'a>(bytes: &'a [u8], last: &str) -> Option<(Vec<Vec<&'a str>>, &'a [u8])> {
    let (mut lines, mut rest) = (Vec::new(), bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes));
    while lines.len() < 10_000 {
        let end = rest.iter().position(|&byte| byte == b'\n')?;
        let words: Vec<&str> = str::from_utf8(&rest[..end]).unwrap_or("#").split_whitespace().collect();
        let is_last = words.first() == Some(&last);
        lines.push(words);
        rest = &rest[end + 1..];
        if is_last {
            return Some((lines, rest));
        }
    }
    None
}
