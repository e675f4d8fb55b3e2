//! The points of a PCD or PLY file that holds them as text.

use std::borrow::Cow;

use crate::drivers::fields::FieldSplitter;
use crate::drivers::lidar::point_table::{Field, FieldKind, PointTable, row_bytes};
use crate::formats::text::MAX_LINE_BYTES;

/// For the table that text or compressed points come to. It is held beside its file, and a compressed one twice.
pub const MAX_UNPACKED_BYTES: usize = 400 << 20;

/// What may follow the points.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rest {
    Nothing,
    OtherElements,
}

pub fn check_unpacked(fields: &[Field], points: usize) -> Result<usize, String> {
    row_bytes(fields)?.checked_mul(points).filter(|bytes| *bytes <= MAX_UNPACKED_BYTES).ok_or_else(|| {
        format!("its {points} points are past the limit of 400 MiB once unpacked. Save it as plain binary, or split it")
    })
}

pub fn parse(mut fields: Vec<Field>, points: usize, body: &[u8], rest: Rest) -> Result<PointTable<'static>, String> {
    row_bytes(&fields)?;
    for field in &mut fields {
        // A colour is a bit pattern, which text and a wider type would not keep.
        if field.name == "rgb" && field.kind == FieldKind::Float {
            field.name.clear();
        }
        field.kind = FieldKind::Float;
        field.bytes = size_of::<f64>();
    }
    let columns: usize = fields.iter().map(|field| field.count).sum();
    let mut rows = Vec::with_capacity(check_unpacked(&fields, points)?.min(4 * body.len() + 8));
    let is_blank = |line: &&[u8]| line.iter().all(|byte| b" \t,;\0\x1a".contains(byte));
    let mut lines = body.split(|byte| b"\r\n".contains(byte)).filter(|line| !is_blank(line));
    let mut splitter = FieldSplitter::default();
    for point in 1..=points {
        let line = lines.next().ok_or_else(|| {
            format!("it ends after {} of the {points} points that its header states. Copy or write it again", point - 1)
        })?;
        let line = str::from_utf8(line).ok().filter(|line| line.len() <= MAX_LINE_BYTES).unwrap_or_default();
        let numbers = numbers(line.split_whitespace(), columns).or_else(|| numbers(splitter.split(line), columns));
        let numbers =
            numbers.ok_or_else(|| format!("point {point} is not {columns} numbers, as the header says. Correct it"))?;
        rows.extend(numbers.iter().flat_map(|number| number.to_le_bytes()));
    }
    if rest == Rest::Nothing && lines.any(|line| !line.starts_with(b"#")) {
        return Err(format!("it has more rows than the {points} points that its header states. Correct the count"));
    }
    PointTable::packed(fields, Cow::Owned(rows), false)
}

fn numbers(words: impl IntoIterator<Item = impl AsRef<str>>, columns: usize) -> Option<Vec<f64>> {
    let parse = |word: &str| word.parse().or_else(|_| word.replace(',', ".").parse()).ok();
    let numbers: Vec<f64> = words.into_iter().map(|word| parse(word.as_ref())).collect::<Option<_>>()?;
    (numbers.len() == columns).then_some(numbers)
}
