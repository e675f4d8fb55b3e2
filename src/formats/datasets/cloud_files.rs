//! A folder with a file for each of a lidar's clouds, however they are named.

use std::path::{Path, PathBuf};

use itertools::Itertools;

use super::file_names::{Names, Numbered, steps};
use super::stamp_list::StampList;
use crate::drivers::clouds::cloud::Cloud;
use crate::drivers::clouds::convention::COUNTED_HZ;
use crate::drivers::clouds::survey::Naming;
use crate::error::{Error, Result};
use crate::estimation::math::{Time, quantile};
use crate::formats::cloud::bare::Record;
use crate::formats::cloud::file::read_cloud;
use crate::formats::files::{Limit, Stamped, entries, has_extension, read_file};
use crate::formats::reader::CloudSource;

/// In the order of preference, where a folder has each cloud twice.
const EXTENSIONS: [&str; 3] = ["pcd", "ply", "bin"];
/// What a list of times is called, among the clouds or beside their folder.
const LIST_STEMS: [&str; 7] = ["times", "timestamps", "stamps", "time", "timestamp", "lidar_timestamps", "data"];
/// Data sets put their clouds up to this many folders down, and a search gives up after so many folders.
const MAX_DEPTH: usize = 4;
const MAX_FOLDERS: usize = 1000;
/// The lengths of this many .bin files show their records'.
const SAMPLE_FILES: usize = 30;

#[derive(Clone, Debug)]
pub struct CloudFiles {
    /// In order. There is at least one.
    pub files: Vec<Stamped<Time>>,
    pub naming: Naming,
    /// What the user should know.
    pub remarks: Vec<String>,
}

impl CloudFiles {
    pub fn list(folder: &Path) -> Result<Self> {
        let paths = clouds_in(folder)?;
        let names = Names::of(&paths).ok_or_else(|| match paths.len() {
            0 => Error::input(folder, "holds no clouds. Put .pcd, .ply or .bin files in it"),
            _ => {
                Error::input(folder, "its clouds' names do not tell their order. Name each by its time or frame number")
            }
        })?;
        let (files, naming) = match (names, list_beside(folder)?) {
            (Names::Times(files), _) => (files, Naming::Stamped),
            (Names::Frames(frames), Some(list)) => (StampList::read(&list)?.pair(&frames)?, Naming::Stamped),
            (Names::Frames(frames), None) => (counted(frames), Naming::Counted),
        };
        let mut remarks = Vec::new();
        if files.len() < paths.len() {
            let left_out = paths.len() - files.len();
            remarks.push(format!(
                "{left_out} files in {} are not named like the others, and were left out",
                folder.display()
            ));
        }

        match files.array_windows().find(|[one, next]| one.stamp == next.stamp) {
            Some([one, next]) => Err(Error::input(
                &next.path,
                format!("has the same time or number as {}. Keep one lidar's clouds in a folder", one.path.display()),
            )),
            None => Ok(Self { files, naming, remarks }),
        }
    }

    pub fn open(&self) -> Result<FileSource> {
        let bare = self.files.iter().take(SAMPLE_FILES).filter(|file| has_extension(&file.path, "bin"));
        let sized = bare.filter_map(|file| Some((file.path.metadata().ok()?.len(), &file.path))).sorted().collect_vec();
        let mut bytes = Vec::new();
        let record = match sized.get(sized.len() / 2) {
            Some((_, path)) => {
                read_file(path, Limit::SENSOR_FILE, &mut bytes)?;
                let lengths = sized.iter().map(|(length, _)| *length).collect_vec();
                Record::of(&bytes, &lengths).map_err(|cause| Error::input(path, cause))?
            }
            None => Record::default(),
        };
        Ok(FileSource { files: self.files.clone(), record, opened: 0, bytes })
    }
}

pub fn is_cloud(path: &Path) -> bool {
    EXTENSIONS.iter().any(|kind| has_extension(path, kind))
}

/// Those of the commonest kind.
fn clouds_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let all = entries(folder)?;
    let of_kind = |kind: &&str| all.iter().filter(|path| has_extension(path, kind)).cloned().collect_vec();
    Ok(EXTENSIONS.iter().rev().map(of_kind).max_by_key(Vec::len).unwrap_or_default())
}

/// The folder itself if it holds a series of clouds, or else the nearest one below it that does.
pub fn find_clouds(folder: &Path) -> Result<Option<PathBuf>> {
    let mut level = vec![folder.to_owned()];
    for _ in 0..=MAX_DEPTH {
        let is_series = |folder: &&PathBuf| clouds_in(folder).is_ok_and(|paths| paths.len() > 1);
        match &level.iter().filter(is_series).collect_vec()[..] {
            [] => {}
            [only] => return Ok(Some(only.into())),
            [first, second, ..] => {
                let [first, second] = [first, second].map(|path| path.display());
                return Err(Error::input(
                    folder,
                    format!("holds several folders of clouds, such as {first} and {second}. Name one"),
                ));
            }
        }
        let below = level.iter().flat_map(|folder| entries(folder).unwrap_or_default());
        // Further lidars are found by their names.
        level = below.filter(|path| path.is_dir() && !path.ends_with("lidars")).take(MAX_FOLDERS).collect();
    }
    Ok(None)
}

fn list_beside(folder: &Path) -> Result<Option<PathBuf>> {
    let among = |paths: Vec<PathBuf>, stems: &[&str]| {
        let is_named = |path: &PathBuf, stem: &str| {
            path.file_stem().is_some_and(|own| own.eq_ignore_ascii_case(stem))
                && ["txt", "csv"].iter().any(|kind| has_extension(path, kind))
        };
        stems.iter().find_map(|stem| paths.iter().find(|path| is_named(path, stem)).cloned())
    };
    let is_data = folder.canonicalize().is_ok_and(|folder| folder.ends_with("data"));
    // Beside any other folder, data.csv is some other table.
    let stems = &LIST_STEMS[..LIST_STEMS.len() - 1];
    let above = || among(entries(&folder.join("..")).unwrap_or_default(), if is_data { &LIST_STEMS } else { stems });
    Ok(among(entries(folder)?, stems).or_else(above))
}

/// The usual step between the numbers is one period, so a missing frame leaves a gap.
fn counted(frames: Vec<Numbered>) -> Vec<Stamped<Time>> {
    let step = quantile(&mut steps(&frames), 0.5).unwrap_or(1).max(1);
    let first = frames.first().map_or(0, |frame| frame.number);
    let stamp = |number: u64| Time(0).plus((number - first) as f64 / step as f64 / COUNTED_HZ);
    frames.into_iter().map(|Numbered { number, path }| Stamped { stamp: stamp(number), path }).collect()
}

pub struct FileSource {
    files: Vec<Stamped<Time>>,
    record: Record,
    opened: usize,
    bytes: Vec<u8>,
}

impl CloudSource for FileSource {
    fn next_cloud(&mut self) -> Result<Option<Cloud>> {
        let Some(Stamped { stamp, path }) = self.files.get(self.opened) else { return Ok(None) };
        self.opened += 1;
        Ok(Some(Cloud { stamp: *stamp, ..read_cloud(path, &self.record, &mut self.bytes)? }))
    }

    fn blame(&self, cause: &str) -> Error {
        Error::input(&self.files[self.opened.saturating_sub(1)].path, cause)
    }

    fn progress(&self) -> f64 {
        self.opened as f64 / self.files.len() as f64
    }
}
