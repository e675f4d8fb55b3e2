//! KITTI's calibration files.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::estimation::math::{Mat3, Pose, Rotation, Vec3, se3};
use crate::formats::poses::trajectory::pose_from_rows;
use crate::formats::text;

/// Lines of `name: numbers`.
pub struct CalibrationFile {
    path: PathBuf,
    text: String,
}

impl CalibrationFile {
    pub fn open(path: &Path) -> Result<Self> {
        let text = text::read(path).map_err(|cause| {
            Error::input(
                path,
                format!("cannot be read: {cause}. Unpack KITTI's calibration files beside the recording"),
            )
        })?;
        Ok(Self { path: path.into(), text })
    }

    pub fn of_drive(drive: &Path, name: &str) -> Result<Self> {
        Self::open(&if drive.join(name).exists() { drive.join(name) } else { drive.join("..").join(name) })
    }

    pub fn numbers<const N: usize>(&self, name: &str) -> Result<[f64; N]> {
        let line = self.text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        let finite = |word: &str| word.parse().ok().filter(|number: &f64| number.is_finite());
        let numbers =
            line.and_then(|line| line.split_whitespace().map(finite).collect::<Option<Vec<f64>>>()?.try_into().ok());
        numbers.ok_or_else(|| {
            Error::input(&self.path, format!("has no line `{name}:` with {N} numbers. Download the file again"))
        })
    }

    pub fn rotation(&self, name: &str) -> Result<Rotation> {
        Ok(se3::rotation_of(&Mat3::from_row_slice(&self.numbers::<9>(name)?)))
    }

    pub fn rotation_and_translation(&self) -> Result<Pose> {
        Ok(se3::pose(Vec3::from(self.numbers::<3>("T")?), self.rotation("R")?))
    }
}

/// The `Tr` line of a KITTI sequence's calib.txt.
pub fn kitti_camera_from_lidar(path: &Path) -> Result<Pose> {
    pose_from_rows(&CalibrationFile::open(path)?.numbers::<12>("Tr")?).map_err(|cause| Error::input(path, cause))
}
