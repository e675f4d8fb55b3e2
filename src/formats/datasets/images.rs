//! Frames from a file for each: EuRoC, KITTI and TUM RGB-D folders.

use std::path::{Path, PathBuf};

use itertools::Itertools;

use super::file_names::Names;
use super::stamp_list::{Entry, ROUNDED, StampList};
use crate::drivers::Message;
use crate::drivers::camera::codec::{Encoding, decode_depth};
use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::estimation::measurement::Measurement;
use crate::formats::config::Config;
use crate::formats::files::{Limit, Stamped, read_file};
use crate::formats::reader::Reader;

pub const HEADER: &str = "#timestamp [ns],filename";
/// A second image belongs to a frame if it is this near in time: a stereo partner, and a depth image.
const STEREO_S: f64 = 2e-3;
const DEPTH_S: f64 = 0.02;

type Listed = Vec<Stamped<Time>>;

#[derive(Debug)]
pub enum ImageFiles {
    /// Folders that each hold cam0/, and perhaps cam1/.
    Euroc(Vec<PathBuf>),
    /// A folder with rgb.txt and depth.txt.
    Tum(PathBuf),
    Stereo {
        left: Listed,
        right: Listed,
    },
}

#[derive(Default)]
pub struct ImageReader {
    frames: Listed,
    right: Listed,
    depth: Listed,
    opened: usize,
    bytes: Vec<u8>,
}

impl ImageReader {
    pub fn open(files: &ImageFiles, config: &Config) -> Result<Self> {
        let mut reader = Self::default();
        match files {
            ImageFiles::Euroc(folders) => {
                reader.frames = list_euroc(folders, "cam0")?;
                if config.camera.as_ref().is_some_and(|camera| camera.baseline.is_some()) {
                    reader.right = list_euroc(folders, "cam1")?;
                }
            }
            ImageFiles::Tum(folder) => {
                reader.frames = list(&folder.join("rgb.txt"), folder)?;
                if folder.join("depth.txt").exists() {
                    reader.depth = list(&folder.join("depth.txt"), folder)?;
                }
            }
            ImageFiles::Stereo { left, right } => {
                reader.frames.clone_from(left);
                reader.right.clone_from(right);
            }
        }
        Ok(reader)
    }

    fn decode<T>(&mut self, path: &Path, decode: impl FnOnce(&[u8]) -> Result<T, String>) -> Result<T> {
        read_file(path, Limit::SENSOR_FILE, &mut self.bytes)?;
        decode(&self.bytes)
            .map_err(|cause| Error::input(path, format!("{cause}. Replace it, or remove its line from the list")))
    }
}

impl Reader for ImageReader {
    fn read(&mut self) -> Result<Option<Message>> {
        let Some(Stamped { stamp: time, path }) = self.frames.get(self.opened).cloned() else { return Ok(None) };
        self.opened += 1;
        let image = |bytes: &[u8]| Encoding::Compressed.decode(time, [0, 0], bytes);
        let mut frame = self.decode(&path, image)?;
        if let Some(path) = nearest(&self.right, time, STEREO_S) {
            frame.right = Some(self.decode(&path, image)?.grey);
        }
        if let Some(path) = nearest(&self.depth, time, DEPTH_S) {
            frame.depth = Some(self.decode(&path, decode_depth)?);
        }
        Ok(Some(Message::Decoded(Measurement::Frame(frame.into()))))
    }

    fn blame(&self, cause: &str) -> Error {
        self.frames[..self.opened]
            .last()
            .map_or_else(|| Error::Input(cause.into()), |file| Error::input(&file.path, cause))
    }

    fn progress(&self) -> Option<f64> {
        Some(self.opened as f64 / self.frames.len().max(1) as f64)
    }
}

/// One camera's images in folders that continue each other.
fn list_euroc(folders: &[PathBuf], camera: &str) -> Result<Listed> {
    let folders = folders.iter().map(|folder| folder.join(camera)).filter(|folder| folder.join("data.csv").exists());
    folders.map(|folder| list(&folder.join("data.csv"), &folder.join("data"))).flatten_ok().collect()
}

/// Rows of a time and a file name in `folder`.
fn list(path: &Path, folder: &Path) -> Result<Listed> {
    let list = StampList::read(path)?;
    let mut listed = Vec::new();
    for Entry { line, time, name, ended } in &list.entries {
        match name.as_ref().map(|name| folder.join(name)) {
            Some(path) if *ended || path.is_file() => listed.push(Stamped { stamp: *time, path }),
            None if *ended => {
                return Err(Error::input(path, format!("line {line} names no image. Correct or remove it")));
            }
            // The writer was stopped within this line.
            _ => {}
        }
    }
    if !list.is_rounded() {
        return Ok(listed);
    }
    match Names::of(&listed.into_iter().map(|file| file.path).collect_vec()) {
        Some(Names::Times(listed)) => Ok(listed),
        _ => Err(Error::input(path, ROUNDED)),
    }
}

fn nearest(listed: &Listed, time: Time, within_s: f64) -> Option<PathBuf> {
    let later = listed.partition_point(|known| known.stamp < time);
    let around = listed[later.saturating_sub(1)..].iter().take(2);
    let nearest = around.min_by_key(|known| known.stamp.0.abs_diff(time.0))?;
    (nearest.stamp.since(time).abs() < within_s).then(|| nearest.path.clone())
}
