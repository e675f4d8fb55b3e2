//! One run of a log: its manifest, its parts, and the recording that they make.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::part::{FRAME_LIST, JOURNAL_FILE, sensor_folder};
use super::sweeps::SWEEP_LIST;
use crate::error::{Error, Result};
use crate::estimation::measurement::{Rig, SensorId, SensorKind};
use crate::formats::datasets::folder::{CAPTURE_FILE, GNSS_FILE, IMU_FILE, RIG_FILE, WHEEL_FILE};
use crate::formats::datasets::images::ImageFiles;
use crate::formats::datasets::layout::{Batches, JournalFiles, Layout, SensorFiles};
use crate::formats::files::entries;
use crate::formats::text;

/// Version 1 has one entry in its journal for each sweep, where version 2 has one for each batch of points.
const VERSION: i64 = 2;
const RELEASE: &str = env!("CARGO_PKG_VERSION");
/// Marks a folder as a run.
pub const MANIFEST_FILE: &str = "log.toml";
const PART_DIGITS: usize = 6;

#[derive(Deserialize, Serialize)]
pub struct Manifest {
    version: i64,
    /// The release that wrote it. Another may issue other jobs, and cannot follow its journal.
    loamd: String,
    /// Whether each was in use. If it has no IMU at all, a lidar's own was welcome.
    sensors: BTreeMap<SensorId, bool>,
}

impl Manifest {
    pub fn new(rig: &Rig) -> Self {
        let refused = rig.built_in_imu.is_none().then_some((SensorId::IMU, false));
        let sensors = refused.into_iter().chain(rig.ids().into_iter().map(|id| (id, true)));
        Self { version: VERSION, loamd: RELEASE.into(), sensors: sensors.collect() }
    }

    pub fn read(run: &Path) -> Result<Self> {
        let path = run.join(MANIFEST_FILE);
        let text = text::read(&path).map_err(|cause| Error::unreadable(&path, cause))?;
        let table = text.parse::<toml::Table>().unwrap_or_default();
        let version = table.get("version").and_then(toml::Value::as_integer);
        if let Some(version) = version.filter(|version| !(1..=VERSION).contains(version)) {
            let cause = format!("the log has version {version}, and this loamd reads up to {VERSION}. Upgrade loamd");
            return Err(Error::input(&path, cause));
        }
        table.try_into().map_err(|_| Error::input(&path, "is damaged. Give one of the numbered folders beside it"))
    }

    pub fn sensors(&self) -> Vec<SensorId> {
        self.sensors.iter().filter(|(_, is_used)| **is_used).map(|(id, _)| *id).collect()
    }
}

pub fn is_run(folder: &Path) -> bool {
    folder.join(MANIFEST_FILE).is_file()
}

pub fn parts(run: &Path) -> Vec<PathBuf> {
    let is_part = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        name.len() == PART_DIGITS
            && name.iter().all(u8::is_ascii_digit)
            && path.symlink_metadata().is_ok_and(|kind| kind.is_dir())
    };
    entries(run).unwrap_or_default().into_iter().filter(is_part).collect()
}

pub fn part_name(index: usize) -> String {
    format!("{index:0PART_DIGITS$}")
}

/// The files of this name in the folders. A run that was killed may have left one empty.
fn filled(folders: &[PathBuf], name: &str) -> Vec<PathBuf> {
    let paths = folders.iter().map(|folder| folder.join(name));
    paths.filter(|path| path.metadata().is_ok_and(|file| file.len() > 0)).collect()
}

/// `None` if nothing of the sensor's was logged.
fn files_of(sensor: SensorId, parts: &[PathBuf]) -> Option<SensorFiles> {
    let folders = parts.iter().map(|part| sensor_folder(part, sensor)).collect_vec();
    let logged = |name: &str| Some(filled(&folders, name)).filter(|paths| !paths.is_empty());
    match sensor.kind {
        SensorKind::Lidar => {
            logged(CAPTURE_FILE).map(SensorFiles::Captures).or_else(|| logged(SWEEP_LIST).map(SensorFiles::SweepLists))
        }
        SensorKind::Imu => logged(IMU_FILE).map(SensorFiles::ImuTables),
        SensorKind::Camera => logged(FRAME_LIST).map(|_| SensorFiles::Images(ImageFiles::Euroc(folders))),
        SensorKind::Wheel => logged(WHEEL_FILE).map(SensorFiles::WheelTables),
        SensorKind::Gnss => logged(GNSS_FILE).map(SensorFiles::GnssTables),
    }
}

pub fn has_data(run: &Path) -> bool {
    let sensors = SensorId::reported(Manifest::read(run).map(|manifest| manifest.sensors()).unwrap_or_default());
    let is_tracked_by = |sensor: SensorId| matches!(sensor.kind, SensorKind::Lidar | SensorKind::Camera);
    sensors.into_iter().any(|sensor| is_tracked_by(sensor) && files_of(sensor, &parts(run)).is_some())
}

pub fn locate_run(run: &Path) -> Result<Layout> {
    let manifest = Manifest::read(run)?;
    if !has_data(run) {
        return Err(Error::input(
            run,
            "holds no lidar or camera data: the run ended before any was logged. Name another run",
        ));
    }
    let parts = parts(run);
    let is_whole = parts.iter().enumerate().all(|(index, part)| part.ends_with(part_name(index)));
    let is_ours = manifest.loamd == RELEASE;
    if !(is_whole && is_ours) {
        let cause = if is_ours { "has lost some of its parts" } else { "was logged by another release" };
        tracing::warn!("{} {cause}, so the replay will be close to the live run but not exact", run.display());
    }
    let journal = JournalFiles {
        paths: filled(&parts, JOURNAL_FILE),
        sensors: manifest.sensors(),
        is_without_imu: manifest.sensors.get(&SensorId::IMU) == Some(&false),
        batches: if manifest.version == 1 { Batches::WholeSweeps } else { Batches::AsDecoded },
    };
    Ok(Layout {
        rig: filled(&parts, RIG_FILE).into_iter().next(),
        files: manifest.sensors().into_iter().filter_map(|id| Some((id, files_of(id, &parts)?))).collect(),
        is_log: true,
        journal: (is_whole && is_ours).then_some(journal),
        ..Layout::default()
    })
}
