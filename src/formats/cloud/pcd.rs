//! The Point Cloud Library's PCD files.

use std::io::{self, Write};

use super::header::split_header;
use crate::drivers::lidar::point_table::{Field, FieldKind, PointTable};
use crate::estimation::measurement::Points;

pub fn parse(bytes: &[u8]) -> Result<PointTable<'_>, String> {
    let (lines, body) =
        split_header(bytes, "DATA").ok_or("it has no DATA line, so it is not a PCD file. Write it again")?;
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
    let fields = fields.ok_or("its FIELDS, SIZE and TYPE lines disagree. Write it again")?;
    let points = number("POINTS", 0).or_else(|| number("WIDTH", 0)?.checked_mul(number("HEIGHT", 0)?));
    let points = points.ok_or("it has no POINTS line. Write it again")?;
    match line("DATA") {
        ["binary"] => PointTable::binary(fields, points, body, false),
        ["binary_compressed"] => {
            let unpacked = body.split_first_chunk::<8>().and_then(|(&[a, b, c, d, e, f, g, h], packed)| {
                let length = u32::from_le_bytes([a, b, c, d]) as usize;
                let unpacked = u32::from_le_bytes([e, f, g, h]) as usize;
                // LZF packs no better than this.
                lzf::decompress(
                    packed.get(..length)?,
                    Some(unpacked).filter(|unpacked| *unpacked <= (100 * length).min(1 << 30))?,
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
        ["ascii"] => PointTable::ascii(fields, points, body),
        other => {
            Err(format!("DATA {:.40} is not supported. Save it as ascii, binary or binary_compressed", other.join(" ")))
        }
    }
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::estimation::math::{Time, Vec3f};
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
            prop_assert!(parse(&bytes).unwrap().batch(Time(0), None).unwrap().points.iter().map(|point| (point.position, point.ring)).eq(sweep.points.iter().map(|point| (point.position, point.ring))));
        }

        #[test]
        fn a_damaged_file_gives_no_more_points_than_it_holds(at in 0usize..200, byte: u8, length in 0usize..260) {
            let mut bytes = written(&[([1.0; 3], 1); 4]).1;
            bytes[at] = byte;
            bytes.truncate(length);
            prop_assert!(parse(&bytes).and_then(|table| table.batch(Time(0), Some(&mut Default::default()))).map_or(true, |sweep| sweep.points.len() <= 4));
        }
    }

    #[test]
    fn ascii_stamped_at_its_end_starts_earlier() {
        let file = "# note\r\nFIELDS time x y z\r\nSIZE 8 4 4 4\r\nTYPE F F F F\r\nPOINTS 2\r\nDATA ascii\r\n-0.125 1 2 3\r\n0 4 5 6\r\n";
        let sweep = parse(file.as_bytes()).unwrap().batch(Time(1_000_000_000), Some(&mut Default::default())).unwrap();
        assert_eq!((sweep.span.start, sweep.span.end), (Time(875_000_000), Time(1_000_000_000)));
        assert_eq!((sweep.points.at(1).position, sweep.points.at(1).time_s), (Vec3f::new(4.0, 5.0, 6.0), 0.125));
    }
}
