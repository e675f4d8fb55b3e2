//! Pose files: TUM (`seconds x y z qx qy qz qw`) and KITTI (a 3 × 4 matrix by rows).

use std::io::{self, Write};
use std::path::Path;

use nalgebra::{Matrix3x4, Quaternion};

use crate::error::{Error, Result};
use crate::estimation::math::{Pose, Poses, Rotation, Time, Vec3, se3};
use crate::formats::files::OutputFile;
use crate::formats::table::{Row, Table, TimeColumn, UNITS_NS};

pub fn read_poses(path: &Path) -> Result<Poses> {
    let mut table = Table::open(path)?;
    let mut read = Poses::default();
    let (time, columns) = columns_of(&table).map_err(|cause| Error::input(path, cause))?;
    while let Some(row) = table.next_row()? {
        add_row(&mut read, &row, &time, columns).map_err(|cause| table.blame(&row, &cause))?;
    }
    if read.poses.is_empty() {
        return Err(Error::input(path, "holds no poses. Give a TUM or KITTI pose file"));
    }
    Ok(read)
}

pub fn write_poses(path: &Path, list: &Poses) -> Result<()> {
    OutputFile::put(path, |out| {
        list.times.iter().zip(&list.poses).try_for_each(|(time, pose)| write_tum(out, *time, pose))
    })
}

/// With no `columns`, the row is a TUM or a KITTI line.
fn add_row(list: &mut Poses, row: &Row, time: &TimeColumn, columns: Option<[usize; 7]>) -> Result<(), String> {
    let finite = |numbers: &[f64]| {
        numbers
            .iter()
            .all(|number| number.abs() < 1e12)
            .then_some(())
            .ok_or("a number is not finite, or absurd. Correct or remove the line")
    };
    let count = row.fields.len();
    if columns.is_none() && count == 12 && list.times.is_empty() {
        let matrix = row.numbers::<12>(std::array::from_fn(|column| column))?;
        finite(&matrix)?;
        list.poses.push(pose_from_rows(&matrix)?);
        return Ok(());
    }
    let tum = (count == 8 && list.times.len() == list.poses.len()).then_some([1, 2, 3, 4, 5, 6, 7]);
    let columns = columns.or(tum).ok_or(format!(
        "{count} numbers, where every line needs 8 (TUM) or every line 12 (KITTI). Or name the columns in a header"
    ))?;
    let (numbers @ [x, y, z, i, j, k, w], time) = (row.numbers(columns)?, time.read(row)?);
    finite(&numbers)?;
    let rotation = Quaternion::new(w, i, j, k);
    if (rotation.norm() - 1.0).abs() > 0.02 {
        return Err("the last four numbers are not a unit quaternion. Give seconds x y z qx qy qz qw".into());
    }
    if list.times.last().is_some_and(|last| time <= *last) {
        return Err("the time does not increase. Sort the file and remove repeated lines".into());
    }
    list.push(time, se3::pose(Vec3::new(x, y, z), Rotation::new_normalize(rotation)));
    Ok(())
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
    let stated = table
        .headings
        .get(time.index)
        .and_then(|heading| ["ns", "us", "ms"].iter().position(|unit| *unit == heading.unit.replace('µ', "u")));
    // An epoch time shows its unit by its size.
    let by_size = table
        .sampled(time.index)
        .first()
        .and_then(|first| [1e17, 1e14, 1e11].iter().position(|least| first.abs() > *least));
    time.unit_ns = UNITS_NS[by_size.or(stated).unwrap_or(3)];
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
    fn a_wrong_line_is_named() {
        for second in ["2 0 0 0 0 0 1", "2 0 0 0 0 0 0 3", "1 0 0 0 0 0 0 1", "2 nan 0 0 0 0 0 1"] {
            assert!(read(&format!("1 0 0 0 0 0 0 1\n{second}")).unwrap_err().to_string().contains("line 2"));
        }
    }
}
