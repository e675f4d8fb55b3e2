//! KITTI's calibration files.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::drivers::fields::FieldSplitter;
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
        let text = text::read(path).map_err(|cause| match cause.kind() {
            ErrorKind::NotFound => {
                Error::input(path, "is missing. Unpack KITTI's calibration files beside the recording")
            }
            _ => Error::unreadable(path, cause),
        })?;
        Ok(Self { path: path.into(), text })
    }

    pub fn of_drive(drive: &Path, name: &str) -> Result<Self> {
        Self::open(&if drive.join(name).exists() { drive.join(name) } else { drive.join("..").join(name) })
    }

    pub fn numbers<const N: usize>(&self, name: &str) -> Result<[f64; N]> {
        let after_name = |line: &str| {
            Some(line.trim_start_matches([' ', '\t', '"']).strip_prefix(name)?.strip_prefix([':', ' '])?.to_owned())
        };
        let line = self.text.lines().find_map(after_name).ok_or_else(|| {
            Error::input(&self.path, format!("has no line `{name}:`. Give KITTI's file of this name for the recording"))
        })?;
        let line = line.trim_matches([' ', '\t', '"', ',', ';']);
        let parse = |words: Vec<String>| {
            let finite = |word: &String| word.parse().ok().filter(|number: &f64| number.is_finite());
            words.iter().map(finite).collect::<Option<Vec<f64>>>()?.try_into().ok()
        };
        // Three numbers with decimal commas are too few for the splitter to tell.
        let by_spaces = || line.split_whitespace().map(|word| word.replace(',', ".")).collect();
        let numbers = parse(FieldSplitter::default().split(line)).or_else(|| parse(by_spaces()));
        numbers.ok_or_else(|| {
            Error::input(&self.path, format!("its line `{name}:` does not hold {N} numbers. Correct it"))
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
