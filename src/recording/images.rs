//! Frames from a file for each: EuRoC, KITTI and TUM RGB-D folders.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::layout::read_file;
use super::{Findings, Source, bag};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::math::Time;
use crate::sensor::camera::{Encoding, decode_depth};
use crate::sensor::{Frame, Measurement};
use crate::text::Lines;

pub const HEADER: &str = "#timestamp [ns],filename";
/// A second image belongs to a frame if it is this near in time: a stereo partner, and a depth image.
const STEREO_S: f64 = 2e-3;
const DEPTH_S: f64 = 0.02;

type Listed = Vec<(Time, PathBuf)>;

#[derive(Debug)]
pub enum CameraFiles {
    /// Folders that each hold cam0/, and perhaps cam1/.
    Euroc(Vec<PathBuf>),
    /// A folder with rgb.txt and depth.txt.
    Tum(PathBuf),
    /// The left and the right images.
    Stereo(Listed, Listed),
    Bag(bag::Channel),
}

struct Images {
    frames: std::vec::IntoIter<(Time, PathBuf)>,
    count: usize,
    right: Listed,
    depth: Listed,
    size: Option<[u32; 2]>,
    bytes: Vec<u8>,
}

pub(super) fn open(files: &CameraFiles, config: &Config) -> Result<Box<dyn Source>> {
    let camera = config.camera.clone().unwrap_or_default();
    let (frames, right, depth) = match files {
        CameraFiles::Euroc(folders) => {
            let of = |name: &str| {
                let folders =
                    folders.iter().map(|folder| folder.join(name)).filter(|folder| folder.join("data.csv").exists());
                let lists = folders
                    .map(|folder| list(&folder.join("data.csv"), &folder.join("data"), |ns| ns.parse().ok().map(Time)));
                lists.collect::<Result<Vec<_>>>().map(|lists| lists.concat())
            };
            (of("cam0")?, if camera.baseline.is_some() { of("cam1")? } else { Vec::new() }, Vec::new())
        }
        CameraFiles::Tum(folder) => {
            let of = |name: &str| list(&folder.join(name), folder, Time::parse_seconds);
            (of("rgb.txt")?, Vec::new(), if folder.join("depth.txt").exists() { of("depth.txt")? } else { Vec::new() })
        }
        CameraFiles::Bag(channel) => return Ok(bag::open_camera(channel, config)),
        CameraFiles::Stereo(left, right) => (left.clone(), right.clone(), Vec::new()),
    };
    Ok(Box::new(Images {
        count: frames.len(),
        frames: frames.into_iter(),
        right,
        depth,
        size: camera.size,
        bytes: Vec::new(),
    }))
}

impl Images {
    fn decode<T>(&mut self, path: &Path, decode: impl FnOnce(&[u8]) -> Result<T, String>) -> Result<T> {
        read_file(path, &mut self.bytes)?;
        decode(&self.bytes)
            .map_err(|cause| Error::input(path, format!("{cause}. Copy it again, or remove its line from the list")))
    }
}

/// Lines of a time and a file name in `folder`.
fn list(path: &Path, folder: &Path, time: impl Fn(&str) -> Option<Time>) -> Result<Listed> {
    let mut listed = Vec::new();
    for line in Lines::open(path).map_err(|cause| Error::unreadable(path, cause))? {
        let line = line.map_err(|cause| Error::unreadable(path, cause))?;
        let bare = |word: &str| word.trim_matches([' ', '"', ',', ';', '\t']).to_owned();
        let entry = line
            .text
            .split_once([',', ';', '\t', ' '])
            .and_then(|(stamp, name)| Some((time(&bare(stamp))?, folder.join(bare(name)))));
        let is_header = line.text.starts_with('#')
            || (listed.is_empty() && !bare(&line.text).starts_with(|mark: char| mark.is_ascii_digit()));
        match entry {
            // A last line with no end may have been cut off.
            Some(entry) if line.ended || entry.1.is_file() => listed.push(entry),
            None if line.ended && !is_header => {
                return Err(Error::input(
                    path,
                    format!("line {} is not a time and a file name. Correct or remove it", line.number),
                ));
            }
            _ => {}
        }
    }
    Ok(listed)
}

fn nearest(listed: &Listed, time: Time, within_s: f64) -> Option<PathBuf> {
    let later = listed.partition_point(|(known, _)| *known < time);
    let around = listed[later.saturating_sub(1)..].iter().take(2);
    let (known, path) = around.min_by_key(|(known, _)| known.0.abs_diff(time.0))?;
    (known.since(time).abs() < within_s).then(|| path.clone())
}

impl Source for Images {
    fn read(&mut self, _: &mut Findings) -> Result<Option<Measurement>> {
        let Some((time, path)) = self.frames.next() else { return Ok(None) };
        let image = |bytes: &[u8]| Encoding::Compressed.decode(time, [0, 0], bytes);
        let mut frame = self.decode(&path, image)?;
        frame.right = nearest(&self.right, time, STEREO_S)
            .map(|path| self.decode(&path, image))
            .transpose()?
            .map(|right| right.grey);
        frame.depth = nearest(&self.depth, time, DEPTH_S).map(|path| self.decode(&path, decode_depth)).transpose()?;
        checked(frame, &mut self.size).map(Some).map_err(|cause| Error::input(&path, cause))
    }

    fn progress(&self) -> Option<f64> {
        Some(1.0 - self.frames.len() as f64 / self.count.max(1) as f64)
    }
}

/// Refuses a frame that is not of `size`. The first frame sets that if the config has not.
pub(super) fn checked(frame: Frame, size: &mut Option<[u32; 2]>) -> Result<Measurement, String> {
    let [width, height] = *size.get_or_insert(frame.grey.size());
    let sizes = [
        Some(frame.grey.size()),
        frame.right.as_ref().map(|right| right.size()),
        frame.depth.as_ref().map(|depth| depth.size()),
    ];
    match sizes.into_iter().flatten().find(|size| *size != [width, height]) {
        Some([across, down]) => Err(format!(
            "an image has {across} × {down} pixels, not {width} × {height}. Set camera.size and camera.intrinsics for these images"
        )),
        None => Ok(Measurement::Frame(Arc::new(frame))),
    }
}
