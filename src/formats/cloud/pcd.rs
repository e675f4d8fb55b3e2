//! The Point Cloud Library's PCD files.

use std::io::{self, Write};

use nalgebra::Quaternion;

use super::ascii::{self, Rest, check_unpacked};
use super::header::{count, split_header};
use crate::drivers::lidar::point_table::{Field, FieldKind, PointTable};
use crate::estimation::math::{Pose, Rotation, Vec3, se3};
use crate::estimation::measurement::{Point, Points};

/// A comment that starts so gives what must be added to every point.
pub const ORIGIN: &str = "#origin";
/// Of one point, as `write_pcd` writes it.
const WRITTEN_BYTES: usize = 22;

pub fn parse(bytes: &[u8]) -> Result<PointTable<'_>, String> {
    let (lines, body) = split_header(bytes, "DATA").ok_or("it has no DATA line, so it is not a PCD file")?;
    let line = |key: &str| lines.iter().find(|words| words.first() == Some(&key)).map_or(&[][..], |words| &words[1..]);
    let number = |key: &str, index: usize| line(key).get(index).and_then(|word| word.parse::<usize>().ok());
    let field = |(index, name): (usize, &&str)| {
        let kind = match *line("TYPE").get(index)? {
            "I" => FieldKind::Signed,
            "U" => FieldKind::Unsigned,
            "F" => FieldKind::Float,
            _ => return None,
        };
        Some(Field {
            name: name.to_string(),
            kind,
            bytes: number("SIZE", index)?,
            count: number("COUNT", index).unwrap_or(1),
        })
    };
    let fields = line("FIELDS").iter().enumerate().map(field).collect::<Option<_>>();
    let fields = fields.ok_or("its FIELDS, SIZE and TYPE lines disagree. Correct its header")?;
    let points = match (line("POINTS"), line("WIDTH"), line("HEIGHT")) {
        ([points, ..], ..) => count(points)?,
        (_, [width, ..], [height, ..]) => count(width)?.saturating_mul(count(height)?),
        _ => return Err("it has no POINTS line, and no WIDTH and HEIGHT. Correct its header".into()),
    };
    match line("DATA") {
        ["binary"] => PointTable::binary(fields, points, body, false),
        ["binary_compressed"] => {
            let length_unpacked = check_unpacked(&fields, points)?;
            let unpacked = body.split_first_chunk::<8>().and_then(|(&[a, b, c, d, e, f, g, h], packed)| {
                let length = u32::from_le_bytes([a, b, c, d]) as usize;
                let unpacked = u32::from_le_bytes([e, f, g, h]) as usize;
                // LZF packs no better than this.
                lzf::decompress(
                    packed.get(..length)?,
                    Some(unpacked).filter(|unpacked| *unpacked <= (100 * length).min(length_unpacked))?,
                )
                .ok()
            });
            PointTable::by_columns(
                fields,
                points,
                &unpacked
                    .or((points == 0).then(Vec::new))
                    .ok_or("its compressed data is damaged. Copy or write it again")?,
            )
        }
        ["ascii"] => ascii::parse(fields, points, body, Rest::Nothing),
        other => {
            Err(format!("DATA {:.40} is not supported. Save it as ascii, binary or binary_compressed", other.join(" ")))
        }
    }
}

fn header_numbers<const N: usize>(bytes: &[u8], key: &str) -> Option<[f64; N]> {
    let (lines, _) = split_header(bytes, "DATA")?;
    let words = lines.iter().find_map(|words| words.strip_prefix(&[key]))?;
    let finite = |word: &&str| word.parse().ok().filter(|number: &f64| number.is_finite());
    words.iter().map(finite).collect::<Option<Vec<_>>>()?.try_into().ok()
}

/// `None` for the identity.
pub fn viewpoint(bytes: &[u8]) -> Option<Pose> {
    let [x, y, z, w, i, j, k] = header_numbers(bytes, "VIEWPOINT")?;
    let pose = se3::pose(Vec3::new(x, y, z), Rotation::try_new(Quaternion::new(w, i, j, k), 0.5)?);
    (pose != Pose::identity()).then_some(pose)
}

pub fn origin(bytes: &[u8]) -> Vec3 {
    header_numbers::<3>(bytes, ORIGIN).unwrap_or_default().into()
}

/// Binary, with the fields `x y z intensity ring time`.
pub fn write_pcd(out: &mut impl Write, points: &Points) -> io::Result<()> {
    let count = points.len();
    write!(
        out,
        "VERSION 0.7\nFIELDS x y z intensity ring time\nSIZE 4 4 4 4 2 4\nTYPE F F F F U F\nCOUNT 1 1 1 1 1 1\n"
    )?;
    write!(out, "WIDTH {count}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n")?;
    for point in points.iter() {
        point.position.iter().chain([&point.intensity]).try_for_each(|value| out.write_all(&value.to_le_bytes()))?;
        out.write_all(&point.ring.to_le_bytes())?;
        out.write_all(&point.time_s.to_le_bytes())?;
    }
    Ok(())
}

/// The points that `write_pcd` was given, to the bit. `None` if the file is not all there.
pub fn read_written(bytes: &[u8]) -> Option<Points> {
    let [count] = header_numbers(bytes, "POINTS")?;
    let (records, rest) = split_header(bytes, "DATA")?.1.as_chunks::<WRITTEN_BYTES>();
    if records.len() as f64 != count || !rest.is_empty() {
        return None;
    }
    let mut points = Points::with_capacity(records.len());
    for record in records {
        let float = |at: usize| f32::from_le_bytes(std::array::from_fn(|index| record[at + index]));
        points.push(Point {
            position: [float(0), float(4), float(8)].into(),
            intensity: float(12),
            ring: u16::from_le_bytes([record[16], record[17]]),
            time_s: float(18),
        });
    }
    Some(points)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::estimation::math::Vec3f;
    use crate::estimation::measurement::{Point, Sweep};

    fn written(points: &[([f32; 3], u16)]) -> (Sweep, Vec<u8>) {
        let mut sweep = Sweep::default();
        let mut bytes = Vec::new();
        for (index, &(position, ring)) in points.iter().enumerate() {
            sweep.points.push(Point { position: position.into(), intensity: 7.0, ring, time_s: index as f32 / 1024.0 });
        }
        write_pcd(&mut bytes, &sweep.points).unwrap();
        (sweep, bytes)
    }

    proptest! {
        #![proptest_config(crate::estimation::math::checks::seeded())]

        #[test]
        fn points_read_back(points in prop::collection::vec((prop::array::uniform3(-99f32..99.0), any::<u16>()), 0..20)) {
            let (sweep, bytes) = written(&points);
            prop_assert_eq!(read_written(&bytes), Some(sweep.points.clone()));
            prop_assert!(parse(&bytes).unwrap().cloud().unwrap().points.iter().map(|point| (point.position, point.ring)).eq(sweep.points.iter().map(|point| (point.position, point.ring))));
        }

        #[test]
        fn a_damaged_file_gives_no_more_points_than_it_holds(at in 0usize..200, byte: u8, length in 0usize..260) {
            let mut bytes = written(&[([1.0; 3], 1); 4]).1;
            bytes[at] = byte;
            bytes.truncate(length);
            prop_assert!(parse(&bytes).and_then(|table| table.cloud()).map_or(true, |sweep| sweep.points.len() <= 4));
        }
    }

    const TEXT: &str = "# note\nFIELDS time x y z _\nSIZE 8 4 4 4 1\nTYPE F F F F U\nCOUNT 1 1 1 1 0\nPOINTS 2\nDATA ascii\n-0.125 1 2 3\n0 4 5.5 6\n";

    #[test]
    fn text_reads_alike_with_any_line_end_encoding_or_decimal_mark() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("1.pcd");
        let wide = format!("\u{feff}{TEXT}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [
            TEXT.replace('\n', "\r\n").into_bytes(),
            TEXT.replace('\n', "\r").into(),
            TEXT.replace('.', ",").into(),
            wide,
        ] {
            std::fs::write(&path, bytes).unwrap();
            let cloud = crate::formats::cloud::file::read_cloud(&path, &Default::default(), &mut Vec::new()).unwrap();
            assert_eq!(
                (cloud.points.at(1).position, cloud.times),
                (Vec3f::new(4.0, 5.5, 6.0), Some(vec![-0.125, 0.0]))
            );
        }
    }

    #[test]
    fn a_count_that_is_not_the_files_is_named() {
        for (points, cause) in
            [("1", "more rows"), ("3", "ends after 2"), ("1000000000", "limit"), (&"9".repeat(30), "no file can hold")]
        {
            let error = parse(TEXT.replace("POINTS 2", &format!("POINTS {points}")).as_bytes()).err().unwrap();
            assert!(error.contains(cause), "{error}");
        }
    }
}
