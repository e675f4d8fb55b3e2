//! The vertices of a PLY file.

use super::ascii::{self, Rest};
use super::header::{count, split_header};
use crate::drivers::lidar::point_table::{Field, FieldKind, PointTable};

pub fn parse(bytes: &[u8]) -> Result<PointTable<'_>, String> {
    let (lines, body) =
        split_header(bytes, "end_header").ok_or("it has no end_header line, so it is not a PLY file")?;
    let mut format = "";
    let mut points = None;
    let mut rest = Rest::Nothing;
    let mut fields = Vec::new();
    for words in &lines {
        match (&words[..], points) {
            (["format", name, ..], _) => format = name,
            (["element", "vertex", stated], None) => points = Some(count(stated)?),
            (["element", ..], Some(_)) => {
                rest = Rest::OtherElements;
                break;
            }
            (["property", kind, name], Some(_)) => fields.push(field(kind, name)?),
            (["property", ..], _) => {
                return Err("its vertices must come first and hold no lists. Save only the points".into());
            }
            _ => {}
        }
    }
    let points = points.ok_or("it has no `element vertex` line. Save it with its points")?;
    match format {
        "ascii" => ascii::parse(fields, points, body, rest),
        "binary_little_endian" | "binary_big_endian" => {
            PointTable::binary(fields, points, body, format == "binary_big_endian")
        }
        _ => Err(format!("format `{format:.40}` is unknown. Save it as ascii or binary PLY")),
    }
}

fn field(kind: &str, name: &str) -> Result<Field, String> {
    let (kind, bytes) = match kind {
        "char" | "int8" => (FieldKind::Signed, 1),
        "uchar" | "uint8" => (FieldKind::Unsigned, 1),
        "short" | "int16" => (FieldKind::Signed, 2),
        "ushort" | "uint16" => (FieldKind::Unsigned, 2),
        "int" | "int32" => (FieldKind::Signed, 4),
        "uint" | "uint32" => (FieldKind::Unsigned, 4),
        "float" | "float32" => (FieldKind::Float, 4),
        "double" | "float64" => (FieldKind::Float, 8),
        _ => return Err(format!("property type `{kind:.40}` is unknown. Correct its header")),
    };
    // CloudCompare prefixes every field but the coordinates.
    Ok(Field { name: name.trim_start_matches("scalar_").into(), kind, bytes, count: 1 })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::Vec3f;

    #[test]
    fn all_three_formats_read_alike() {
        let little = [&1.5f32.to_le_bytes()[..], &2f64.to_le_bytes(), &(-3i16).to_le_bytes(), &[9]].concat();
        let big = [&1.5f32.to_be_bytes()[..], &2f64.to_be_bytes(), &(-3i16).to_be_bytes(), &[9]].concat();
        for (format, body) in
            [("ascii", b"1.5 2 -3 9\n".to_vec()), ("binary_little_endian", little), ("binary_big_endian", big)]
        {
            let header = format!(
                "ply\nformat {format} 1.0\nelement vertex 1\nproperty float x\nproperty double y\nproperty short z\n\
                 property uchar scalar_Intensity\nelement face 0\nproperty list uchar int vertex_indices\nend_header\n"
            );
            let point = parse(&[header.as_bytes(), &body].concat()).unwrap().cloud().unwrap().points.at(0);
            assert_eq!((point.position, point.intensity), (Vec3f::new(1.5, 2.0, -3.0), 9.0));
        }
    }
}
