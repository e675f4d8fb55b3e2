//! The daemon's log: a folder for each run, with numbered parts that are each a recording.

use std::collections::VecDeque;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::images::CameraFiles;
use super::layout::{CAPTURE_FILE, IMU_FILE, ImuFiles, Layout, LidarFiles, RIG_FILE, entries};
use super::writer::{
    BIAS_FILE, CALIBRATION_FILE, FRAME_FOLDER, FRAME_LIST, JOURNAL_FILE, Record, RecordingWriter, TRAJECTORY_FILE,
};
use crate::config::{Config, Sensors};
use crate::error::{Error, Result};
use crate::math::Time;
use crate::text;

const VERSION: i64 = 1;
/// Marks a folder as a run.
const MANIFEST_FILE: &str = "log.toml";
const PART_DIGITS: usize = 6;
const MB: f64 = 1e6;

#[derive(Deserialize, Serialize)]
struct Manifest {
    version: i64,
    /// The release that wrote it. Another may issue other jobs, and cannot follow its journal.
    loamd: String,
    sensors: Sensors,
}

/// What an exact replay needs.
#[derive(Debug)]
pub struct Logged {
    pub journals: Vec<PathBuf>,
    pub sensors: Sensors,
}

pub fn is_run(folder: &Path) -> bool {
    folder.join(MANIFEST_FILE).is_file()
}

fn parts(run: &Path) -> Vec<PathBuf> {
    let is_part = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        name.len() == PART_DIGITS
            && name.iter().all(u8::is_ascii_digit)
            && path.symlink_metadata().is_ok_and(|kind| kind.is_dir())
    };
    entries(run).unwrap_or_default().into_iter().filter(is_part).collect()
}

/// The files of this name in the parts. A run that was killed may have left one empty.
fn filled(parts: &[PathBuf], name: &str) -> Vec<PathBuf> {
    parts.iter().map(|part| part.join(name)).filter(|path| path.metadata().is_ok_and(|file| file.len() > 0)).collect()
}

pub fn has_data(run: &Path) -> bool {
    [CAPTURE_FILE, FRAME_LIST].iter().any(|name| !filled(&parts(run), name).is_empty())
}

pub fn layout_of(run: &Path) -> Result<Layout> {
    let path = run.join(MANIFEST_FILE);
    let table =
        text::read(&path).map_err(|cause| Error::unreadable(&path, cause))?.parse::<toml::Table>().unwrap_or_default();
    if let Some(version) = table.get("version").and_then(toml::Value::as_integer).filter(|version| *version != VERSION)
    {
        return Err(Error::input(
            &path,
            format!("the log has version {version}, and this loamd reads {VERSION}. Upgrade loamd"),
        ));
    }
    let manifest: Manifest =
        table.try_into().map_err(|_| Error::input(&path, "is damaged. Give one of the numbered folders beside it"))?;
    if !has_data(run) {
        return Err(Error::input(
            run,
            "holds no lidar or camera data: the run ended before any was logged. Name another run",
        ));
    }
    let parts = parts(run);
    let is_whole = parts.iter().enumerate().all(|(index, part)| part.ends_with(part_name(index)));
    let is_ours = manifest.loamd == env!("CARGO_PKG_VERSION");
    if !(is_whole && is_ours) {
        let cause = if is_ours { "has lost some of its parts" } else { "was logged by another release" };
        tracing::warn!("{} {cause}, so the replay will be close to the live run but not exact", run.display());
    }
    Ok(Layout {
        rig: filled(&parts, RIG_FILE).into_iter().next(),

        lidar: Some(filled(&parts, CAPTURE_FILE)).filter(|paths| !paths.is_empty()).map(LidarFiles::Capture),
        imu: Some(filled(&parts, IMU_FILE)).filter(|paths| !paths.is_empty()).map(ImuFiles::Tables),
        journal: (is_whole && is_ours)
            .then(|| Logged { journals: filled(&parts, JOURNAL_FILE), sensors: manifest.sensors }),
        camera: (!filled(&parts, FRAME_LIST).is_empty()).then_some(CameraFiles::Euroc(parts)),
        ..Layout::default()
    })
}

fn part_name(index: usize) -> String {
    format!("{index:0PART_DIGITS$}")
}

/// The files in a part that loamd writes.
fn own_files(part: &Path) -> Vec<PathBuf> {
    let is_frame = |path: &PathBuf| {
        path.file_name().and_then(|name| name.to_str()?.strip_suffix(".png")?.parse::<i64>().ok()).is_some()
    };
    let frames = entries(&part.join(FRAME_FOLDER)).unwrap_or_default().into_iter().filter(is_frame);
    let names =
        [CAPTURE_FILE, IMU_FILE, FRAME_LIST, JOURNAL_FILE, TRAJECTORY_FILE, CALIBRATION_FILE, BIAS_FILE, RIG_FILE];
    names.iter().map(|name| part.join(name)).chain(frames).collect()
}

/// Writes one run, rotates it by size, and holds the whole log under its quota.
pub struct LogWriter {
    pub run: PathBuf,
    config: Config,
    manifest: Manifest,
    open: Option<RecordingWriter>,
    next_part: usize,
    /// The finished parts of all runs with their sizes, the oldest first.
    closed: VecDeque<(PathBuf, u64)>,
}

impl LogWriter {
    /// A run in `dir`, named by its UTC time. Nothing is written before the first record.
    pub fn new(dir: &Path, now: Time, config: &Config, sensors: Sensors) -> Self {
        let name =
            jiff::Timestamp::from_nanosecond(now.0.into()).unwrap_or_default().strftime("%Y-%m-%dT%H-%M-%S%.3fZ");
        let runs = entries(dir).unwrap_or_default().into_iter().filter(|run| is_run(run) && !run.is_symlink());
        let sized = |part: PathBuf| {
            (own_files(&part).iter().filter_map(|file| file.symlink_metadata().ok()).map(|file| file.len()).sum(), part)
        };
        Self {
            closed: runs.flat_map(|run| parts(&run)).map(sized).map(|(bytes, part)| (part, bytes)).collect(),
            run: dir.join(name.to_string()),
            config: config.clone(),
            manifest: Manifest { version: VERSION, loamd: env!("CARGO_PKG_VERSION").into(), sensors },
            open: None,
            next_part: 0,
        }
    }

    /// After an error the next record starts a new part.
    pub fn write(&mut self, record: &Record) -> io::Result<()> {
        if self.open.as_ref().is_some_and(|part| part.bytes as f64 >= self.part_bytes()) {
            self.sync()?;
            self.close();
        }
        let part = match &mut self.open {
            Some(part) => part,
            None => self.start_part()?,
        };
        part.write(record).inspect_err(|_| self.close())
    }

    pub fn sync(&mut self) -> io::Result<()> {
        self.open.as_mut().map_or(Ok(()), RecordingWriter::sync).inspect_err(|_| self.close())
    }

    fn part_bytes(&self) -> f64 {
        self.config.log.part_mb.min(self.config.log.quota_mb / 4.0) * MB
    }

    fn close(&mut self) {
        self.closed.extend(self.open.take().map(|part| (part.folder, part.bytes)));
    }

    fn start_part(&mut self) -> io::Result<&mut RecordingWriter> {
        let room = self.config.log.quota_mb * MB - 1.1 * self.part_bytes();
        while self.closed.iter().map(|(_, bytes)| *bytes as f64).sum::<f64>() > room {
            self.remove_oldest();
        }
        let folder = self.run.join(part_name(self.next_part));
        fs::create_dir_all(&folder)?;
        if self.next_part == 0 {
            // Renamed into place, so that a run is never marked by half a file.
            let temporary = self.run.join(".log.toml");
            let text = toml::to_string(&self.manifest).map_err(io::Error::other)?;
            fs::write(&temporary, text).and_then(|()| fs::File::open(&temporary)?.sync_data())?;
            fs::rename(temporary, self.run.join(MANIFEST_FILE))?;
        }
        let part = RecordingWriter::create(&folder, &self.config)?;
        self.next_part += 1;
        Ok(self.open.insert(part))
    }

    /// Folders go only if they are empty, so whatever a user has put in them stays.
    fn remove_oldest(&mut self) {
        let Some((part, _)) = self.closed.pop_front() else { return };
        own_files(&part).iter().for_each(|file| drop(fs::remove_file(file)));
        [FRAME_FOLDER, "cam0", ""].iter().for_each(|folder| drop(fs::remove_dir(part.join(folder))));
        if let Some(run) =
            part.parent().filter(|run| *run != self.run && !self.closed.iter().any(|(other, _)| other.starts_with(run)))
        {
            let _ = fs::remove_file(run.join(MANIFEST_FILE)).and_then(|()| fs::remove_dir(run));
        }
    }
}
