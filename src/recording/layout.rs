//! Works out what kind of recording a path is, and where its parts lie.

use std::path::{Path, PathBuf};

use super::{kitti, log};
use crate::config::Setting;
use crate::error::{Error, Result};
use crate::math::{Span, Time};

pub const RIG_FILE: &str = "rig.toml";
pub const CAPTURE_FILE: &str = "lidar.pcap";
pub const IMU_FILE: &str = "imu.csv";

#[derive(Debug, Default)]
pub struct Layout {
    pub rig: Option<PathBuf>,
    /// Config values that the data set's own files imply.
    pub implied: Vec<Setting>,
    pub lidar: Option<LidarFiles>,
    pub imu: Option<PathBuf>,
}

#[derive(Debug)]
pub enum LidarFiles {
    Capture(PathBuf),
    /// A file for each sweep, with its start.
    Clouds(Vec<(Time, PathBuf)>),
    /// A file for each sweep, with the time over which it is distorted.
    Kitti(Vec<(Span, PathBuf)>),
}

impl Layout {
    pub fn locate(path: &Path) -> Result<Self> {
        if !path.metadata().map_err(|cause| Error::unreadable(path, cause))?.is_dir() {
            return Ok(Self { lidar: Some(LidarFiles::Capture(path.into())), ..Self::default() });
        }
        if let Some(layout) = kitti::locate(path)? {
            return Ok(layout);
        }
        log::check_version(path)?;
        let part = |name: &str| Some(path.join(name)).filter(|path| path.symlink_metadata().is_ok());
        let lidar = match (part(CAPTURE_FILE).or_else(|| part("lidar.pcapng")), part("sweeps")) {
            (Some(capture), _) => Some(LidarFiles::Capture(capture)),
            (None, Some(folder)) => Some(LidarFiles::Clouds(clouds(&folder)?)),
            (None, None) => None,
        };
        if lidar.is_some() || part(IMU_FILE).is_some() {
            return Ok(Self { rig: part(RIG_FILE), implied: Vec::new(), lidar, imu: part(IMU_FILE) });
        }
        let runs: Vec<PathBuf> = entries(path)?.into_iter().filter(|entry| log::is_run(entry)).collect();
        let Some(newest) = runs.last() else {
            return Err(Error::input(
                path,
                "is not a recording. Give a pcap file, a KITTI drive or sequence, a log folder, or a folder with lidar.pcap or sweeps/ in it",
            ));
        };
        if runs.len() > 1 {
            tracing::info!(
                "reading the newest of {} runs, {}. Name a run's folder to read another",
                runs.len(),
                newest.display()
            );
        }
        Self::locate(newest)
    }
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
