//! Works out what kind of recording a path is, and where its parts lie.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::bag::{Bag, Channel, Survey};
use super::images::CameraFiles;
use super::{kitti, log};
use crate::config::{Config, Mount, Sensor, Sensors, Setting, camera_file};
use crate::error::{Error, Result};
use crate::math::{Span, Time};

pub const RIG_FILE: &str = "rig.toml";
pub const CAPTURE_FILE: &str = "lidar.pcap";
pub const IMU_FILE: &str = "imu.csv";
pub const TRUTH_FILE: &str = "truth.tum";
/// About a hundred times the largest sweep of any supported lidar.
const MAX_FILE_BYTES: u64 = 1 << 30;

#[derive(Debug, Default)]
pub struct Layout {
    pub rig: Option<PathBuf>,
    /// Config values that the data set's own files imply.
    pub implied: Vec<Setting>,
    pub lidar: Option<LidarFiles>,
    pub imu: Option<ImuFiles>,
    pub camera: Option<CameraFiles>,
    /// Of a live run that can be replayed exactly.
    pub journal: Option<log::Logged>,
    pub truth: Option<PathBuf>,
    /// A bag's sensors depend on the config, and are filled in by `survey`.
    pub bag: Option<Bag>,
    /// A bag's topics with their types.
    pub topics: Vec<(String, String)>,
    /// The sensors for which the config must choose a topic, and what to tell the user.
    pub undecided: Vec<(Sensor, String)>,
}

#[derive(Debug)]
pub enum ImuFiles {
    /// One table, or several that continue each other.
    Tables(Vec<PathBuf>),
    Bag(Channel),
}

#[derive(Debug)]
pub enum LidarFiles {
    /// One capture, or several that continue each other.
    Capture(Vec<PathBuf>),
    /// A file for each sweep, with its start.
    Clouds(Vec<(Time, PathBuf)>),
    /// A file for each sweep, with the time over which it is distorted.
    Kitti(Vec<(Span, PathBuf)>),
    Bag(Channel),
}

impl Layout {
    pub fn locate(path: &Path) -> Result<Self> {
        if !path.metadata().map_err(|cause| Error::unreadable(path, cause))?.is_dir() {
            let bag = Bag::locate(path)?;
            return Ok(Self {
                lidar: bag.is_none().then(|| LidarFiles::Capture(vec![path.into()])),
                bag,
                ..Self::default()
            });
        }
        if log::is_run(path) {
            return log::layout_of(path);
        }
        if let Some(layout) = kitti::locate(path)? {
            return Ok(Self { truth: Some(path.join(TRUTH_FILE)).filter(|truth| truth.exists()), ..layout });
        }
        let layout = Self::of_folder(path)?;
        if layout.present() != Sensors::default() {
            return Ok(layout);
        }
        if let bag @ Some(_) = Bag::locate(path)? {
            return Ok(Self { bag, ..layout });
        }
        let runs: Vec<PathBuf> = entries(path)?.into_iter().filter(|entry| log::is_run(entry)).collect();
        let Some(newest) = runs.iter().rfind(|run| log::has_data(run)).or(runs.last()) else {
            return Err(Error::input(
                path,
                "is not a recording. Give a pcap file, a bag, a KITTI or TUM folder, a log folder, or a folder with lidar.pcap or sweeps/ in it",
            ));
        };
        if runs.len() > 1 {
            tracing::info!(
                "reading the newest of {} runs, {}. Name a run's folder to read another",
                runs.len(),
                newest.display()
            );
        }
        log::layout_of(newest)
    }

    fn of_folder(folder: &Path) -> Result<Self> {
        let part = |name: &str| Some(folder.join(name)).filter(|path| path.symlink_metadata().is_ok());
        let lidar = match (part(CAPTURE_FILE).or_else(|| part("lidar.pcapng")), part("sweeps")) {
            (Some(capture), _) => Some(LidarFiles::Capture(vec![capture])),
            (None, Some(folder)) => Some(LidarFiles::Clouds(clouds(&folder)?)),
            (None, None) => None,
        };
        let euroc = part("mav0").unwrap_or_else(|| folder.into());
        let imu = part(IMU_FILE).or(Some(euroc.join("imu0/data.csv")).filter(|path| path.exists()));
        let mut layout = Self {
            rig: part(RIG_FILE),
            lidar,
            imu: imu.map(|path| ImuFiles::Tables(vec![path])),
            truth: part(TRUTH_FILE),
            ..Self::default()
        };
        if euroc.join("cam0/data.csv").exists() {
            layout.implied =
                camera_file::settings(&euroc.join("cam0/sensor.yaml"), &Mount::default()).unwrap_or_default();
            layout.camera = Some(CameraFiles::Euroc(vec![euroc]));
        } else if part("rgb.txt").is_some() {
            layout.camera = Some(CameraFiles::Tum(folder.into()));
            layout.truth = layout.truth.or(part("groundtruth.txt"));
            // Nominal values for the data set's Kinect, whose colour camera has a rolling shutter.
            layout.implied = vec![
                Setting::new("camera.intrinsics", [525.0, 525.0, 319.5, 239.5]),
                Setting::new("camera.depth_scale", 5000.0),
                Setting::new("camera.readout_s", 0.028),
            ];
        }
        Ok(layout)
    }

    /// Finds a bag's sensors. Does nothing for other recordings.
    pub fn survey(&mut self, config: &Config) -> Result<()> {
        self.bag.take().map_or(Ok(()), |bag| Survey::of(&bag, config)?.fill(self))
    }

    /// An error if a topic has yet to be chosen for a sensor that `is_needed`.
    pub fn check_decided(&self, is_needed: impl Fn(Sensor) -> bool) -> Result<()> {
        self.undecided
            .iter()
            .rfind(|(sensor, _)| is_needed(*sensor))
            .map_or(Ok(()), |(_, cause)| Err(Error::Config(cause.clone())))
    }

    pub fn present(&self) -> Sensors {
        Sensors { lidar: self.lidar.is_some(), imu: self.imu.is_some(), camera: self.camera.is_some() }
    }
}

/// Reads a sweep's or an image's file into `bytes`.
pub fn read_file(path: &Path, bytes: &mut Vec<u8>) -> Result<()> {
    let unreadable = |cause| Error::unreadable(path, cause);
    let file = std::fs::File::open(path).map_err(unreadable)?;
    if file.metadata().map_err(unreadable)?.len() > MAX_FILE_BYTES {
        return Err(Error::input(path, "is larger than the 1 GiB limit for one file of points or pixels. Split it"));
    }
    bytes.clear();
    file.take(MAX_FILE_BYTES).read_to_end(bytes).map(drop).map_err(unreadable)
}

/// What a folder holds, by name, without hidden files.
pub fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let listed = folder.read_dir().and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
    let entries = listed.map_err(|cause| Error::unreadable(folder, cause))?.into_iter();
    let mut paths: Vec<_> = entries
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
        .map(|entry| entry.path())
        .collect();
    paths.sort();
    Ok(paths)
}

pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|actual| actual.eq_ignore_ascii_case(extension))
}

fn clouds(folder: &Path) -> Result<Vec<(Time, PathBuf)>> {
    let mut clouds = Vec::new();
    for path in
        entries(folder)?.into_iter().filter(|path| ["pcd", "ply", "bin"].iter().any(|kind| has_extension(path, kind)))
    {
        let start = path.file_stem().and_then(|stem| stem.to_str()?.parse().ok());
        clouds.push((
            Time(start.ok_or_else(|| Error::input(&path, "is not named by its start. Name it <nanoseconds>.pcd"))?),
            path,
        ));
    }
    clouds.sort();
    if let Some([_, (_, path)]) = clouds.array_windows().find(|[earlier, later]| later.0.since(earlier.0) < 1e-3) {
        return Err(Error::input(
            path,
            "starts under 1 ms after the sweep before it. Name each file by its start in nanoseconds",
        ));
    }
    if clouds.is_empty() {
        return Err(Error::input(folder, "holds no sweeps. Put <start in nanoseconds>.pcd, .ply or .bin files in it"));
    }
    Ok(clouds)
}
