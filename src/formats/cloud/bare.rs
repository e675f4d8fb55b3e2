//! .bin files: records that start with x, y and z, and no header to say how long they are.
//!
//! KITTI's have four 32-bit floats, nuScenes' five and Boreas' six. At the right length each column holds one quantity,
//! and so the columns differ most from each other. A multiple of it does as well, and so the shortest is taken.

use std::borrow::Cow;

use itertools::Itertools;

use crate::drivers::clouds::cloud::stride_for;
use crate::drivers::lidar::point_table::{Field, FieldKind, PointTable};

const MAX_RECORD_BYTES: usize = 64;
const SAMPLE_RECORDS: usize = 4000;
/// With fewer bytes nothing shows, and the records are taken to be KITTI's.
const MIN_SAMPLE_BYTES: usize = 4096;
/// This share of the coordinates are of a size that some unit of length gives.
const PLAUSIBLE_SHARE: f64 = 0.97;
/// A record length is right if its columns differ by this share of the most that any length's do.
const RIGHT: f64 = 0.85;
/// Smaller and larger numbers differ no more.
const SIZES: std::ops::Range<f64> = 0.01..1e6;
const MAX_RINGS: f64 = 256.0;

#[derive(Clone, Debug)]
pub struct Record {
    float_bytes: usize,
    pub bytes: usize,
    /// Of the floats that are read.
    names: Vec<&'static str>,
}

impl Default for Record {
    fn default() -> Self {
        Self { float_bytes: 4, bytes: 16, names: vec!["x", "y", "z", "intensity"] }
    }
}

impl Record {
    /// From one file, and the lengths of that and others like it.
    pub fn of(file: &[u8], lengths: &[u64]) -> Result<Self, String> {
        let divides_most = |bytes: usize| {
            let whole = lengths.iter().filter(|length| length.is_multiple_of(bytes as u64)).count();
            file.len().is_multiple_of(bytes) && 10 * whole >= 9 * lengths.len()
        };
        if file.len() < MIN_SAMPLE_BYTES && divides_most(Self::default().bytes) {
            return Ok(Self::default());
        }
        let of_floats = |float_bytes: usize| {
            let lengths = (3 * float_bytes..=MAX_RECORD_BYTES).filter(|bytes| divides_most(*bytes));
            let records = lengths.map(|bytes| Self { float_bytes, bytes, names: vec!["x", "y", "z"] });
            Some(records.filter(|record| record.has_coordinates(file)).collect_vec()).filter(|all| !all.is_empty())
        };
        let mut records = of_floats(4).or_else(|| of_floats(8)).ok_or_else(|| {
            format!(
                "its {} bytes are not records of any one length that start with x, y and z as little-endian floats. \
                 Save the clouds as PCD, whose header describes them",
                file.len()
            )
        })?;
        // One that is not all floats has no columns to compare, and needs none: no shorter one fits.
        if !records[0].bytes.is_multiple_of(records[0].float_bytes) {
            return Ok(records.swap_remove(0));
        }
        let contrasts = records.iter().map(|record| record.contrast(file)).collect_vec();
        let most = contrasts.iter().copied().fold(0.0, f64::max);
        let right = contrasts.iter().position(|contrast| *contrast >= RIGHT * most).unwrap_or(0);
        Ok(records.swap_remove(right).with_further_columns(file))
    }

    pub fn table<'a>(&self, file: &'a [u8]) -> Result<PointTable<'a>, String> {
        if !file.len().is_multiple_of(self.bytes) {
            return Err(format!(
                "its {} bytes are no whole number of records of {} bytes, as the other clouds have. Copy it again, or remove it",
                file.len(),
                self.bytes
            ));
        }
        let field = |(column, name): (usize, &&str)| {
            let field = Field { name: name.to_string(), kind: FieldKind::Float, bytes: self.float_bytes, count: 1 };
            (column * self.float_bytes, field)
        };
        PointTable::spaced(self.names.iter().enumerate().map(field).collect(), self.bytes, Cow::Borrowed(file), false)
    }

    /// From records all over the file.
    fn column<'a>(&self, file: &'a [u8], column: usize) -> impl Iterator<Item = f64> + use<'a> {
        let Self { float_bytes, bytes, .. } = *self;
        let stride = stride_for((file.len() / bytes / SAMPLE_RECORDS) as f64);
        file.chunks_exact(bytes).step_by(stride).map(move |record| {
            match record[column * float_bytes..][..float_bytes] {
                [a, b, c, d] => f32::from_le_bytes([a, b, c, d]).into(),
                ref wide => f64::from_le_bytes(wide.try_into().unwrap_or_default()),
            }
        })
    }

    fn has_coordinates(&self, file: &[u8]) -> bool {
        let values = (0..3).flat_map(|axis| self.column(file, axis)).filter(|value| *value != 0.0).collect_vec();
        let is_plausible = |value: &&f64| value.is_nan() || (1e-6..1e8).contains(&value.abs());
        values.iter().filter(is_plausible).count() as f64 >= PLAUSIBLE_SHARE * values.len() as f64
    }

    /// The variance of the columns' mean sizes, on a log scale.
    fn contrast(&self, file: &[u8]) -> f64 {
        let mean_size = |column| {
            // Zeros are beams with no return, unless the whole column is padding.
            let values = self.column(file, column).filter(|value| value.is_normal()).collect_vec();
            let sizes = values.iter().map(|value| value.abs().clamp(SIZES.start, SIZES.end).ln()).collect_vec();
            if sizes.is_empty() { SIZES.start.ln() } else { mean(&sizes) }
        };
        let sizes = (0..self.bytes / self.float_bytes).map(mean_size).collect_vec();
        mean(&sizes.iter().map(|size| (size - mean(&sizes)).powi(2)).collect_vec())
    }

    /// The fourth is the intensity. After it, small whole numbers are rings, and others may be times.
    fn with_further_columns(mut self, file: &[u8]) -> Self {
        for column in 3..self.bytes / self.float_bytes {
            let is_ring = |value: f64| value.fract() == 0.0 && (0.0..MAX_RINGS).contains(&value);
            let name = match column {
                3 => "intensity",
                _ if self.column(file, column).all_equal() => "",
                _ if self.column(file, column).all(is_ring) => "ring",
                _ => "time",
            };
            self.names.push(name);
        }
        self
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    /// x, y, z, intensity, ring and time in a room, firing by firing.
    fn points() -> impl Iterator<Item = [f32; 6]> {
        (0..11_520).map(|index| {
            let ring = (index % 16) as f32;
            let turn = (index / 16) as f32 / 720.0;
            let (sin, cos) = (std::f32::consts::TAU * turn).sin_cos();
            let range = 9.0 / sin.abs().max(cos.abs());
            [range * cos, range * sin, range * (ring - 7.5) / 30.0, 40.0 + (index % 7) as f32, ring, 0.1 * turn]
        })
    }

    #[test]
    fn records_of_any_length_give_the_same_points() {
        let floats =
            |count: usize| points().flat_map(|point| point[..count].to_vec()).flat_map(f32::to_le_bytes).collect_vec();
        let doubles = points().flat_map(|point| point[..4].to_vec()).flat_map(|value| f64::from(value).to_le_bytes());
        let mixed = points().flat_map(|point| [point.map(f32::to_le_bytes)[..4].concat(), vec![7, 1]].concat());
        let files = [
            (12, floats(3)),
            (16, floats(4)),
            (20, floats(5)),
            (24, floats(6)),
            (32, doubles.collect()),
            (18, mixed.collect()),
        ];
        for (bytes, file) in files {
            let record = Record::of(&file, &[file.len() as u64]).unwrap();
            assert_eq!(record.bytes, bytes);
            let cloud = record.table(&file).unwrap().cloud().unwrap();
            assert!(cloud.points.z.iter().copied().eq(points().map(|point| point[2])));
            assert_eq!(cloud.points.ring[5], if [20, 24].contains(&bytes) { 5 } else { 0 });
            assert_eq!(cloud.times.is_some(), bytes == 24);
        }
    }

    #[test]
    fn other_bytes_are_refused_as_such() {
        let file = (0..9600u32).map(|index| (index.wrapping_mul(2_654_435_761) >> 13) as u8).collect_vec();
        assert!(Record::of(&file, &[9600]).unwrap_err().contains("not records"));
    }
}
