//! A map's points and columns as bytes.

use crate::estimation::mapping::overhead::Column;
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::math::Vec3;

/// Of a point about a near origin: position and intensity as 32-bit floats, colour, and weight.
pub const POINT_BYTES: usize = 20;
const COLUMN_BYTES: usize = 10;

pub fn encode_points(points: &[MapPoint], origin: &Vec3) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(points.len() * POINT_BYTES);
    for point in points {
        let local = (point.position - origin).cast::<f32>();
        bytes.extend([local.x, local.y, local.z, point.intensity].map(f32::to_le_bytes).as_flattened());
        bytes.extend(point.colour.iter().chain([&point.weight]));
    }
    bytes
}

pub fn decode_points(bytes: &[u8], origin: &Vec3) -> Vec<MapPoint> {
    let point = |bytes: &[u8; POINT_BYTES]| {
        let words = bytes.as_chunks::<4>().0;
        let [x, y, z, intensity] = [0, 1, 2, 3].map(|at| f32::from_le_bytes(words[at]));
        let [red, green, blue, weight] = words[4];
        MapPoint {
            position: origin + Vec3::new(x.into(), y.into(), z.into()),
            intensity,
            colour: [red, green, blue],
            weight,
        }
    };
    bytes.as_chunks().0.iter().map(point).filter(|point| point.position.iter().all(|value| value.is_finite())).collect()
}

/// The columns of one tile.
pub fn encode_columns(columns: &[Column], corner: &Vec3) -> Vec<u8> {
    let bytes = |column: &Column| {
        let within = [0, 1].map(|axis| (f64::from(column.cell[axis]) - corner[axis]) as u8);
        [&within[..], &column.floor_m.to_le_bytes(), &column.top_m.to_le_bytes()].concat()
    };
    columns.iter().flat_map(bytes).collect()
}

pub fn decode_columns(bytes: &[u8], corner: &Vec3) -> Vec<Column> {
    let column = |&[x, y, a, b, c, d, e, f, g, h]: &[u8; COLUMN_BYTES]| Column {
        cell: [corner.x as i32 + i32::from(x), corner.y as i32 + i32::from(y)],
        floor_m: f32::from_le_bytes([a, b, c, d]),
        top_m: f32::from_le_bytes([e, f, g, h]),
    };
    bytes.as_chunks().0.iter().map(column).collect()
}
