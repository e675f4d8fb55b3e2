//! A lidar's turns from a file for each.

use std::path::Path;

use itertools::Itertools;

use super::kitti_sweep;
use crate::drivers::Message;
use crate::drivers::lidar::point_times::PointTimes;
use crate::error::{Error, Result};
use crate::estimation::math::{Span, Time, quantile};
use crate::estimation::measurement::SensorId;
use crate::formats::cloud::file::read_cloud;
use crate::formats::config::Config;
use crate::formats::files::{Stamped, entries, has_extension};
use crate::formats::reader::{Flaws, Reader};

pub struct CloudReader {
    files: Vec<Stamped<Span>>,
    origin: Origin,
    opened: usize,
    bytes: Vec<u8>,
}

enum Origin {
    Kitti,
    /// With `None`, each cloud is one instant.
    Other {
        times: Option<PointTimes>,
    },
}

impl CloudReader {
    pub fn new(files: &[Stamped<Time>], config: &Config, lidar: SensorId) -> Self {
        let mut steps_s = files.array_windows().map(|[earlier, later]| later.stamp.since(earlier.stamp)).collect_vec();
        let times = config.point_times(lidar, quantile(&mut steps_s, 0.5));
        let starting = |file: &Stamped<Time>| Stamped {
            stamp: Span { start: file.stamp, end: file.stamp },
            path: file.path.clone(),
        };
        Self {
            files: files.iter().map(starting).collect(),
            origin: Origin::Other { times },
            opened: 0,
            bytes: Vec::new(),
        }
    }

    /// Each file has the time over which it is distorted.
    pub fn kitti(files: &[Stamped<Span>]) -> Self {
        Self { files: files.into(), origin: Origin::Kitti, opened: 0, bytes: Vec::new() }
    }
}

impl Reader for CloudReader {
    fn read(&mut self) -> Result<Option<Message>> {
        let Some(Stamped { stamp: span, path }) = self.files.get(self.opened) else { return Ok(None) };
        self.opened += 1;
        let table = read_cloud(path, &mut self.bytes)?;
        let batch = match &mut self.origin {
            Origin::Other { times } => table.batch(span.start, times.as_mut()),
            Origin::Kitti => table.batch(span.start, None).map(|mut batch| {
                kitti_sweep::restore(&mut batch, *span);
                batch
            }),
        };
        Ok(Some(Message::Decoded(batch.map_err(|cause| Error::input(path, cause))?.into())))
    }

    fn blame(&self, cause: &str) -> Error {
        Error::input(&self.files[self.opened.saturating_sub(1)].path, cause)
    }

    fn progress(&self) -> Option<f64> {
        Some(self.opened as f64 / self.files.len() as f64)
    }

    fn flaws(&self) -> Flaws {
        let Origin::Other { times: Some(times) } = &self.origin else { return Flaws::default() };
        Flaws { untimed_sweeps: times.untimed_sweeps, ..Flaws::default() }
    }
}

pub fn is_cloud(path: &Path) -> bool {
    ["pcd", "ply", "bin"].iter().any(|kind| has_extension(path, kind))
}

/// The clouds in a folder, each named by its start.
pub fn list_clouds(folder: &Path) -> Result<Vec<Stamped<Time>>> {
    let mut clouds = Vec::new();
    for path in entries(folder)?.into_iter().filter(|path| is_cloud(path)) {
        let start = path.file_stem().and_then(|stem| stem.to_str()?.parse().ok());
        let stamp =
            Time(start.ok_or_else(|| Error::input(&path, "is not named by its start. Name it <nanoseconds>.pcd"))?);
        clouds.push(Stamped { stamp, path });
    }
    clouds.sort();
    if let Some([_, Stamped { path, .. }]) =
        clouds.array_windows().find(|[earlier, later]| later.stamp.since(earlier.stamp) < 1e-3)
    {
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
