//! The daemon's log: a folder for each run, in the layout that `replay` takes.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::layout::{CAPTURE_FILE, IMU_FILE, RIG_FILE};
use super::{capture_writer, imu_table};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::math::Time;
use crate::sensor::ImuSample;
use crate::sensor::velodyne::Sender;
use crate::text;

const VERSION: i64 = 1;
/// Marks a folder as a run, and holds the format's version.
const MANIFEST_FILE: &str = "log.toml";

pub fn is_run(folder: &Path) -> bool {
    folder.join(MANIFEST_FILE).is_file()
}

pub fn check_version(folder: &Path) -> Result<()> {
    if !is_run(folder) {
        return Ok(());
    }
    let path = folder.join(MANIFEST_FILE);
    let manifest = text::read(&path).map_err(|cause| Error::unreadable(&path, cause))?.parse::<toml::Table>().ok();
    match manifest.and_then(|manifest| manifest.get("version")?.as_integer()) {
        Some(VERSION) => Ok(()),
        Some(version) => Err(Error::input(
            &path,
            format!("the log has version {version}, and this loamd reads {VERSION}. Upgrade loamd"),
        )),
        None => Err(Error::input(&path, format!("has no version. Restore the line `version = {VERSION}`"))),
    }
}

/// Writes a recording's folder.
pub struct RecordingWriter {
    pub folder: PathBuf,
    capture: BufWriter<File>,
    /// Made on the first sample, so that a rig with no IMU leaves no file for one.
    imu: Option<BufWriter<File>>,
}

impl RecordingWriter {
    /// Starts a run in `dir`, named by its UTC time.
    pub fn start_run(dir: &Path, now: Time, config: &Config) -> Result<Self> {
        fs::create_dir_all(dir).map_err(|cause| Error::unwritable(dir, cause))?;
        let name =
            jiff::Timestamp::from_nanosecond(now.0.into()).unwrap_or_default().strftime("%Y-%m-%dT%H-%M-%S%.3fZ");
        let folder = dir.join(name.to_string());
        fs::create_dir(&folder)
            .and_then(|()| fs::write(folder.join(MANIFEST_FILE), format!("version = {VERSION}\n")))
            .map_err(|cause| Error::unwritable(&folder, cause))?;
        Self::create(&folder, config)
    }

    /// The folder gets the config and a copy of the calibration, so that it stands alone.
    pub fn create(folder: &Path, config: &Config) -> Result<Self> {
        let unwritable = |cause| Error::unwritable(folder, cause);
        let mut config = config.clone();
        config.log.dir = None;
        if let Some(path) = &mut config.lidar.calibration {
            let copy = Path::new("calibration").with_extension(path.extension().unwrap_or_default());
            fs::copy(&path, folder.join(&copy)).map_err(unwritable)?;
            *path = copy;
        }
        fs::write(folder.join(RIG_FILE), config.to_toml()?).map_err(unwritable)?;
        let mut capture =
            BufWriter::with_capacity(1 << 18, File::create(folder.join(CAPTURE_FILE)).map_err(unwritable)?);
        capture_writer::write_header(&mut capture).map_err(unwritable)?;
        Ok(Self { folder: folder.into(), capture, imu: None })
    }

    pub fn write_packet(&mut self, time: Time, sender: Sender, payload: &[u8]) -> io::Result<()> {
        capture_writer::write_datagram(&mut self.capture, time, sender, payload)
    }

    pub fn write_imu(&mut self, sample: &ImuSample) -> io::Result<()> {
        let table = match &mut self.imu {
            Some(table) => table,
            None => {
                let table = self.imu.insert(BufWriter::new(File::create(self.folder.join(IMU_FILE))?));
                writeln!(table, "{}", imu_table::HEADER)?;
                table
            }
        };
        // One write, so that the buffer never leaves half a line in the file.
        table.write_all(format!("{sample}\n").as_bytes())
    }

    pub fn sync(&mut self) -> io::Result<()> {
        self.imu
            .iter_mut()
            .chain([&mut self.capture])
            .try_for_each(|file| file.flush().and_then(|()| file.get_ref().sync_data()))
    }
}
