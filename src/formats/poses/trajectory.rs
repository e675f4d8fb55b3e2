//! Pose files: TUM (`seconds x y z qx qy qz qw`) and KITTI (a 3 × 4 matrix by rows).

use std::io::{self, Write};
use std::path::Path;

use itertools::Itertools;
use nalgebra::{Matrix3x4, Quaternion};

use crate::error::{Error, Result};
use crate::estimation::math::{Pose, Poses, Rotation, Time, Vec3, se3};
use crate::formats::files::OutputFile;
use crate::formats::table::{Row, Rows, Table, TimeColumn, UNITS_NS};

/// A receiver may write this many rows before its first fix. More are another kind of file.
const MAX_LEADING_FAULTS: usize = 10_000;

struct PoseRow {
    line: u64,
    time: Time,
    pose: Pose,
}

#[derive(Clone, Copy)]
enum Columns {
    /// KITTI's.
    Matrix,
    /// With x, y, z, qx, qy, qz and qw where a header names them, or else as TUM has them.
    Timed { time: TimeColumn, named: Option<[usize; 7]> },
}

/// A row that holds no pose, or whose time is out of order, is left out with a warning. Most rows must be sound.
pub fn read_poses(path: &Path) -> Result<Poses> {
    let mut table = Table::open(path, Rows::Numbers)?;
    let columns = Columns::of(&table).map_err(|cause| Error::input(path, cause))?;
    let mut rows = Vec::new();
    let mut faults = Vec::new();
    let mut first_fault = None;
    while let Some(row) = table.next_row()? {
        match columns.read(&row) {
            Ok((time, pose)) => rows.push(PoseRow { line: row.number, time, pose }),
            Err(cause) => {
                faults.push(rows.len());
                let error = first_fault.take().unwrap_or_else(|| table.blame(&row, &cause));
                if faults.len() > rows.len() + MAX_LEADING_FAULTS {
                    return Err(error);
                }
                first_fault = Some(error);
            }
        }
    }
    match first_fault {
        Some(error) if faults.len() >= rows.len() => return Err(error),
        Some(error) => tracing::warn!("{} rows hold no pose, and were passed over. The first is {error}", faults.len()),
        None if rows.is_empty() => return Err(Error::input(path, "holds no poses. Give a TUM or KITTI pose file")),
        None => {}
    }
    match columns {
        Columns::Matrix => Ok(Poses { times: Vec::new(), poses: filled(&rows, &faults) }),
        Columns::Timed { .. } => in_order(path, rows),
    }
}

/// A KITTI file's poses are paired by their places, so each of the `gaps` gets the pose between its neighbours.
fn filled(rows: &[PoseRow], gaps: &[usize]) -> Vec<Pose> {
    let pose = |index: usize| rows[index.min(rows.len() - 1)].pose;
    let fillers = gaps.iter().map(|gap| (*gap, se3::interpolate(&pose(gap.saturating_sub(1)), &pose(*gap), 0.5)));
    let own = rows.iter().map(|row| row.pose).enumerate();
    fillers.merge_by(own, |(gap, _), (index, _)| gap <= index).map(|(_, pose)| pose).collect()
}

/// The longest series of rows whose times increase.
fn in_order(path: &Path, mut rows: Vec<PoseRow>) -> Result<Poses> {
    if rows.array_windows().all(|[one, next]| one.time > next.time) {
        rows.reverse();
    }
    // `ends[n]` is the row that ends the earliest series of n + 1 so far.
    let mut ends: Vec<usize> = Vec::new();
    let mut before = Vec::with_capacity(rows.len());
    for (index, row) in rows.iter().enumerate() {
        let length = ends.partition_point(|end| rows[*end].time < row.time);
        before.push(length.checked_sub(1).map(|shorter| ends[shorter]));
        match ends.get_mut(length) {
            // Of two rows that could end a series, the later is the one that has stepped back.
            Some(end) if *end + 1 == index && rows.get(index + 1).is_none_or(|next| next.time > rows[*end].time) => {}
            Some(end) => *end = index,
            None => ends.push(index),
        }
    }
    let kept = std::iter::successors(ends.last().copied(), |index| before[*index]).collect_vec();
    if let Some([_, back]) = rows.array_windows().find(|[one, next]| next.time <= one.time) {
        let cause = format!("line {}: the time does not increase", back.line);
        if 2 * kept.len() < rows.len() {
            return Err(Error::input(
                path,
                format!("{cause}, as in most rows. Sort the file by time, with all its digits"),
            ));
        }
        tracing::warn!(
            "{}: {cause}. {} rows that are out of order were left out",
            path.display(),
            rows.len() - kept.len()
        );
    }
    let (times, poses) = kept.iter().rev().map(|index| (rows[*index].time, rows[*index].pose)).unzip();
    Ok(Poses { times, poses })
}

pub fn write_poses(path: &Path, list: &Poses) -> Result<()> {
    OutputFile::put(path, |out| {
        list.times.iter().zip(&list.poses).try_for_each(|(time, pose)| write_tum(out, *time, pose))
    })
}

impl Columns {
    fn of(table: &Table) -> Result<Self, String> {
        let (time, named) = columns_of(table)?;
        let matrices = table.sample.iter().filter(|row| row.fields.len() == 12).count();
        Ok(if named.is_none() && 2 * matrices > table.sample.len() {
            Self::Matrix
        } else {
            Self::Timed { time, named }
        })
    }

    /// A matrix has no time, and gets zero.
    fn read(self, row: &Row) -> Result<(Time, Pose), String> {
        let finite = |numbers: &[f64]| {
            let is_finite = numbers.iter().all(|number| number.abs() < 1e12);
            is_finite.then_some(()).ok_or("a number is not finite, or absurd. Correct or remove the line")
        };
        let (time, columns) = match (self, row.fields.len()) {
            (Self::Timed { time, named: Some(columns) }, _) => (time, columns),
            (Self::Timed { time, named: None }, 8) => (time, [1, 2, 3, 4, 5, 6, 7]),
            (Self::Matrix, 12) => {
                let matrix = row.numbers::<12>(std::array::from_fn(|column| column))?;
                finite(&matrix)?;
                return Ok((Time::default(), pose_from_rows(&matrix)?));
            }
            (_, count) => {
                return Err(format!(
                    "{count} numbers, where every line needs 8 (TUM) or every line 12 (KITTI). Or name the columns in a header"
                ));
            }
        };
        let numbers @ [x, y, z, i, j, k, w] = row.numbers(columns)?;
        finite(&numbers)?;
        let rotation = Quaternion::new(w, i, j, k);
        if (rotation.norm() - 1.0).abs() > 0.02 {
            return Err("the last four numbers are not a unit quaternion. Give seconds x y z qx qy qz qw".into());
        }
        Ok((time.read(row)?, se3::pose(Vec3::new(x, y, z), Rotation::new_normalize(rotation))))
    }
}

/// Where the time is, and x, y, z, qx, qy, qz and qw if a header names them.
fn columns_of(table: &Table) -> Result<(TimeColumn, Option<[usize; 7]>), String> {
    let position = ['x', 'y', 'z'].map(|axis| {
        table
            .column(&["", "t", "p", "p_rs_r"], &["position", "translation", "pos_"], axis)
            .or_else(|| table.column(&["pos"], &[], axis))
    });
    let rotation =
        ['x', 'y', 'z', 'w'].map(|axis| table.column(&["q", "q_rs", "r", "o"], &["orient", "quat", "rot"], axis));
    let named: Vec<usize> = position.iter().chain(&rotation).flatten().copied().collect();
    let is_tum_order = |column: &Option<usize>, usual: usize| column.is_none_or(|column| column == usual);
    if named.len() < 7
        && table.headings.len() == 8
        && !position.iter().chain(&rotation).zip(1..).all(|(column, usual)| is_tum_order(column, usual))
    {
        return Err(
            "its header has an unusual order, and does not name every column. Name them time x y z qx qy qz qw".into(),
        );
    }
    let mut time = table.time_column();
    // An epoch time shows its unit by its size.
    let by_size = table
        .sampled(time.index)
        .first()
        .and_then(|first| [1e17, 1e14, 1e11].iter().position(|least| first.abs() > *least));
    time.unit_ns = by_size.map(|unit| UNITS_NS[unit]).or(table.stated_unit(time.index)).unwrap_or(UNITS_NS[3]);
    Ok((time, named.try_into().ok()))
}

/// From a 3 × 4 matrix by rows.
pub fn pose_from_rows(rows: &[f64]) -> Result<Pose, String> {
    let matrix = Matrix3x4::from_row_slice(rows);
    let rotation = se3::checked_rotation(&matrix.fixed_columns::<3>(0).into());
    Ok(se3::pose(
        matrix.column(3).into(),
        rotation.ok_or("the matrix does not hold a rotation. Give the 3 × 4 pose by rows")?,
    ))
}

pub fn write_tum(out: &mut impl Write, time: Time, pose: &Pose) -> io::Result<()> {
    let p = pose.translation.vector;
    let q = pose.rotation.coords;
    writeln!(out, "{time} {:.6} {:.6} {:.6} {:.9} {:.9} {:.9} {:.9}", p.x, p.y, p.z, q.x, q.y, q.z, q.w)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Poses> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        read_poses(file.path())
    }

    #[test]
    fn spellings_of_one_pose_read_alike() {
        for text in [
            "# t x\n1.5 2.5 0 0 0 0 0 1",
            "time,x\r\n1.5, 2.5, 0, 0, 0, 0, 0, 1\r\n",
            "1,5;2,5;0;0;0;0;0;1",
            "1 0 0 2.5 0 1 0 0 0 0 1 0",
        ] {
            assert_eq!(read(text).unwrap().poses, [Pose::translation(2.5, 0.0, 0.0)], "{text}");
        }
    }

    #[test]
    fn a_wrong_line_is_named_if_there_are_as_many_as_right_ones() {
        for second in ["2 0 0 0 0 0 1", "2 0 0 0 0 0 0 3", "#DIV/0! 0 0 0 0 0 0 1", "2 nan 0 0 0 0 0 1"] {
            assert!(read(&format!("1 0 0 0 0 0 0 1\n{second}")).unwrap_err().to_string().contains("line 2"));
        }
    }

    #[test]
    fn one_row_with_no_pose_or_with_a_stray_time_is_left_out() {
        let row = |seconds: &str| format!("{seconds} {seconds} 0 0 0 0 0 1\n");
        for stray in ["NaN", "#N/A", "2.5", "3", "0", "99"] {
            let poses = read(&["1", "2", "3", stray, "4", "5"].map(row).concat()).unwrap();
            assert_eq!(
                poses.poses.iter().map(|pose| pose.translation.x).collect_vec(),
                [1.0, 2.0, 3.0, 4.0, 5.0],
                "{stray}"
            );
        }
        let matrices = ["0", "nan", "2"].map(|x| format!("1 0 0 {x} 0 1 0 0 0 0 1 0\n")).concat();
        assert_eq!(read(&matrices).unwrap().poses[1].translation.x, 1.0);
    }
}
