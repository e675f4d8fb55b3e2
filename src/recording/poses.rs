//! Pose files: TUM (`seconds x y z qx qy qz qw`) and KITTI (a 3 × 4 matrix by rows).

use std::io::{self, Write};
use std::path::Path;

use nalgebra::{Matrix3x4, Quaternion};

use super::kitti::CalibrationFile;
use crate::error::{Error, Result};
use crate::files::OutputFile;
use crate::math::{Mat3, Pose, Rotation, Time, Vec3, se3};
use crate::text::Lines;

/// A sequence of poses. KITTI files have no times.
#[derive(Clone, Debug, Default)]
pub struct Poses {
    pub times: Vec<Time>,
    pub poses: Vec<Pose>,
}

impl Poses {
    pub fn push(&mut self, time: Time, pose: Pose) {
        self.times.push(time);
        self.poses.push(pose);
    }

    pub fn read(path: &Path) -> Result<Self> {
        let mut read = Self::default();
        for line in Lines::open(path).map_err(|cause| Error::unreadable(path, cause))? {
            let line = line.map_err(|cause| Error::unreadable(path, cause))?;
            let is_header = read.poses.is_empty() && line.text.trim_start_matches('"').starts_with(char::is_alphabetic);
            if !is_header && !line.text.starts_with('#') {
                read.add_line(&line.text)
                    .map_err(|cause| Error::input(path, format!("line {}: {cause}", line.number)))?;
            }
        }
        if read.poses.is_empty() {
            return Err(Error::input(path, "holds no poses. Give a TUM or KITTI pose file"));
        }
        Ok(read)
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        OutputFile::put(path, |out| {
            self.times.iter().zip(&self.poses).try_for_each(|(time, pose)| write_tum(out, *time, pose))
        })
    }

    fn add_line(&mut self, line: &str) -> Result<(), String> {
        let split = |separators: &[char]| -> Vec<String> {
            line.split(separators)
                .filter(|word| !word.is_empty())
                .map(|word| word.trim_matches('"').replace(',', "."))
                .collect()
        };
        // Commas separate the numbers, unless the line is whole without that, and they are decimal marks.
        let words = Some(split(&[' ', '\t', ';'])).filter(|words| matches!(words.len(), 8 | 12) && !line.contains('.'));
        let words = words.unwrap_or_else(|| split(&[' ', '\t', ';', ',']));
        let finite = |word: &String| word.parse().ok().filter(|number: &f64| number.is_finite());
        let numbers = words
            .iter()
            .map(|word| finite(word).ok_or(format!("{word:.40} is not a finite number. Correct or remove the line")));
        match numbers.collect::<Result<Vec<f64>, _>>()?[..] {
            [_, x, y, z, i, j, k, w] if self.times.len() == self.poses.len() => {
                let time = Time::parse_seconds(&words[0]).ok_or("the time is too large. Give it in seconds")?;
                let rotation = Quaternion::new(w, i, j, k);
                if (rotation.norm() - 1.0).abs() > 0.02 {
                    return Err(
                        "the last four numbers are not a unit quaternion. Give seconds x y z qx qy qz qw".into()
                    );
                }
                if self.times.last().is_some_and(|last| time <= *last) {
                    return Err("the time does not increase. Sort the file and remove repeated lines".into());
                }
                self.push(time, se3::pose(Vec3::new(x, y, z), Rotation::new_normalize(rotation)));
            }
            ref matrix if matrix.len() == 12 && self.times.is_empty() => self.poses.push(from_matrix(matrix)?),
            ref other => {
                return Err(format!(
                    "{} numbers, where every line needs 8 (TUM) or every line 12 (KITTI)",
                    other.len()
                ));
            }
        }
        Ok(())
    }

    /// The poses that are about `step_s` apart. Those with no times are taken to be so already.
    pub fn every(&self, step_s: f64) -> impl Iterator<Item = (Time, Pose)> {
        let time = move |index: usize| self.times.get(index).copied().unwrap_or(Time(0).plus(index as f64 * step_s));
        let mut last: Option<Time> = None;
        let is_due = move |(time, _): &(Time, Pose)| {
            last.is_none_or(|last| time.since(last) > 0.95 * step_s).then(|| last = Some(*time)).is_some()
        };
        self.poses.iter().enumerate().map(move |(index, pose)| (time(index), *pose)).filter(is_due)
    }

    /// The pose at `time`, between its neighbours.
    pub fn at(&self, time: Time) -> Option<Pose> {
        let later = self.times.partition_point(|&known| known < time);
        if *self.times.get(later)? == time {
            return Some(self.poses[later]);
        }
        let earlier = later.checked_sub(1)?;
        let fraction = time.since(self.times[earlier]) / self.times[later].since(self.times[earlier]);
        Some(se3::interpolate(&self.poses[earlier], &self.poses[later], fraction))
    }
}

fn from_matrix(rows: &[f64]) -> Result<Pose, String> {
    let matrix = Matrix3x4::from_row_slice(rows);
    let rotation: Mat3 = matrix.fixed_columns::<3>(0).into();
    if (rotation * rotation.transpose() - Mat3::identity()).amax() > 0.02 || rotation.determinant() < 0.0 {
        return Err("the matrix does not hold a rotation. Give the 3 × 4 pose by rows".into());
    }
    Ok(se3::pose(matrix.column(3).into(), se3::rotation_of(&rotation)))
}

/// The `Tr` line of a KITTI sequence's calib.txt.
pub fn kitti_camera_from_lidar(path: &Path) -> Result<Pose> {
    from_matrix(&CalibrationFile::open(path)?.numbers::<12>("Tr")?).map_err(|cause| Error::input(path, cause))
}

pub fn write_tum(out: &mut impl Write, time: Time, pose: &Pose) -> io::Result<()> {
    let (p, q) = (pose.translation.vector, pose.rotation.coords);
    writeln!(out, "{time} {:.6} {:.6} {:.6} {:.9} {:.9} {:.9} {:.9}", p.x, p.y, p.z, q.x, q.y, q.z, q.w)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Poses> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        Poses::read(file.path())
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
