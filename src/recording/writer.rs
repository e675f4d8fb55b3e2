//! Writes a recording's folder.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::journal::Entry;
use super::layout::{CAPTURE_FILE, IMU_FILE, RIG_FILE};
use super::{capture_writer, images, imu_table, poses};
use crate::config::Config;
use crate::math::{Pose, Time};
use crate::sensor::camera::encode_png;
use crate::sensor::velodyne::Sender;
use crate::sensor::{Frame, ImuSample};

pub const JOURNAL_FILE: &str = "events.txt";
pub const TRAJECTORY_FILE: &str = "trajectory.tum";
pub const FRAME_LIST: &str = "cam0/data.csv";
pub const FRAME_FOLDER: &str = "cam0/data";
pub const CALIBRATION_FILE: &str = "calibration.txt";

pub const BIAS_FILE: &str = "model.bias";

pub enum Record {
    Packet(Time, Sender, Vec<u8>),
    Imu(ImuSample),
    Frame(std::sync::Arc<Frame>),
    Event(Entry),
    Pose(Time, Pose),
}

pub struct RecordingWriter {
    pub folder: PathBuf,
    pub bytes: u64,
    /// Each is made on its first record, so that a sensor that a rig lacks leaves no file.
    files: BTreeMap<&'static str, BufWriter<File>>,
    unsynced_images: Vec<File>,
    buffer: Vec<u8>,
}

impl RecordingWriter {
    /// The folder gets the config and copies of the files that it names, so that it stands alone.
    pub fn create(folder: &Path, config: &Config) -> io::Result<Self> {
        let mut writer = Self {
            folder: folder.into(),
            bytes: 0,
            files: BTreeMap::new(),
            unsynced_images: Vec::new(),
            buffer: Vec::new(),
        };
        let mut config = config.as_logged();
        for (path, name) in
            [(&mut config.lidar.calibration, CALIBRATION_FILE), (&mut config.odometry.bias_model, BIAS_FILE)]
        {
            if let Some(path) = path {
                writer.put(name, &fs::read(std::mem::replace(path, name.into()))?)?;
            }
        }
        writer.put(RIG_FILE, config.to_toml().map_err(io::Error::other)?.as_bytes())?;
        Ok(writer)
    }

    /// A small file, whole or not at all.
    fn put(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let mut file = File::create(self.folder.join(name))?;
        self.bytes += bytes.len() as u64;
        file.write_all(bytes).and_then(|()| file.sync_data())
    }

    pub fn write(&mut self, record: &Record) -> io::Result<()> {
        let out = &mut self.buffer;
        out.clear();
        let name = match record {
            Record::Packet(time, sender, payload) => {
                capture_writer::write_datagram(out, *time, *sender, payload).and(Ok(CAPTURE_FILE))
            }
            Record::Imu(sample) => writeln!(out, "{sample}").and(Ok(IMU_FILE)),
            Record::Event(entry) => writeln!(out, "{entry}").and(Ok(JOURNAL_FILE)),
            Record::Pose(time, pose) => poses::write_tum(out, *time, pose).and(Ok(TRAJECTORY_FILE)),
            Record::Frame(frame) => {
                writeln!(out, "{0},{0}.png", frame.time.0)?;
                self.write_image(frame).and(Ok(FRAME_LIST))
            }
        }?;
        let file = match self.files.get_mut(name) {
            Some(file) => file,
            None => self.files.entry(name).insert_entry(start(&self.folder, name)?).into_mut(),
        };
        self.bytes += self.buffer.len() as u64;
        // One write, so that the buffer never leaves half a record in the file.
        file.write_all(&self.buffer)
    }

    fn write_image(&mut self, frame: &Frame) -> io::Result<()> {
        let folder = self.folder.join(FRAME_FOLDER);
        let png = encode_png(frame.grey.size(), frame.colour.as_ref().unwrap_or(&frame.grey.pixels))?;
        fs::create_dir_all(&folder)?;
        let mut file = File::create(folder.join(format!("{}.png", frame.time.0)))?;
        self.bytes += png.len() as u64;
        file.write_all(&png)?;
        self.unsynced_images.push(file);
        if self.unsynced_images.len() > 100 { self.sync() } else { Ok(()) }
    }

    pub fn sync(&mut self) -> io::Result<()> {
        // All reach the kernel before the first wait for the disk.
        self.files.values_mut().try_for_each(BufWriter::flush)?;
        self.unsynced_images.drain(..).try_for_each(|file| file.sync_data())?;
        self.files.values().try_for_each(|file| file.get_ref().sync_data())
    }
}

fn start(folder: &Path, name: &str) -> io::Result<BufWriter<File>> {
    let mut file = BufWriter::with_capacity(1 << 18, File::create(folder.join(name))?);
    match name {
        CAPTURE_FILE => capture_writer::write_header(&mut file)?,
        IMU_FILE => writeln!(file, "{}", imu_table::HEADER)?,
        FRAME_LIST => writeln!(file, "{}", images::HEADER)?,
        _ => {}
    }
    Ok(file)
}
