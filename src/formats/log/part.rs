//! Writes a recording's folder, which is also what each part of a log is.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::journal::Entry;
use super::sweeps::{self, SWEEP_FOLDER, SWEEP_LIST};
use crate::drivers::Packet;
use crate::drivers::camera::codec::encode_png;
use crate::drivers::imu::line::SampleLine;
use crate::estimation::math::TimedPose;
use crate::estimation::measurement::{
    Frame, GnssFix, ImuSample, Measurement, PointBatch, SensorId, SensorKind, WheelSpeed,
};
use crate::formats::capture::writer::{write_header, write_packet};
use crate::formats::cloud::pcd::write_pcd;
use crate::formats::config::Config;
use crate::formats::datasets::folder::{CAPTURE_FILE, GNSS_FILE, IMU_FILE, RIG_FILE, WHEEL_FILE};
use crate::formats::datasets::{gnss_table, images, imu_table, wheel_table};
use crate::formats::files::folder_of;
use crate::formats::poses::trajectory::write_tum;

pub const JOURNAL_FILE: &str = "events.txt";
pub const TRAJECTORY_FILE: &str = "trajectory.tum";
pub const FRAME_LIST: &str = "cam0/data.csv";
pub const FRAME_FOLDER: &str = "cam0/data";
pub const CALIBRATION_FILE: &str = "calibration.txt";
pub const BIAS_FILE: &str = "model.bias";

pub enum Record {
    /// A lidar's.
    Packet(SensorId, Packet),
    /// Of a lidar that comes as clouds, before its driver has taken it.
    Sweep(SensorId, Box<PointBatch>),
    Imu(SensorId, ImuSample),
    Wheel(SensorId, WheelSpeed),
    Fix(SensorId, GnssFix),
    Frame(SensorId, Arc<Frame>),
    Event(Entry),
    Pose(TimedPose),
}

impl Record {
    /// `None` for what a lidar gives, which is kept as it came to its driver.
    pub fn of(sensor: SensorId, measurement: &Measurement) -> Option<Self> {
        match measurement {
            Measurement::Imu(sample) => Some(Self::Imu(sensor, *sample)),
            Measurement::Frame(frame) => Some(Self::Frame(sensor, frame.clone())),
            Measurement::Wheel(wheel) => Some(Self::Wheel(sensor, *wheel)),
            Measurement::Fix(fix) if sensor.kind == SensorKind::Gnss => Some(Self::Fix(sensor, *fix)),
            Measurement::Points(_) | Measurement::BuiltInImu(_) | Measurement::Fix(_) => None,
        }
    }
}

/// Where in `folder` a sensor's files lie: at its top, or for `lidars.rear` in lidars/rear/.
pub fn sensor_folder(folder: &Path, sensor: SensorId) -> PathBuf {
    if sensor == SensorId::first(sensor.kind) {
        folder.into()
    } else {
        folder.join(sensor.to_string().replace('.', "/"))
    }
}

/// One of the files that records are appended to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum RecordFile {
    Capture(SensorId),
    SweepList(SensorId),
    ImuTable(SensorId),
    WheelTable(SensorId),
    GnssTable(SensorId),
    FrameList(SensorId),
    Journal,
    Trajectory,
}

pub struct RecordingWriter {
    pub folder: PathBuf,
    pub bytes: u64,
    /// Each is made on its first record, so that a sensor that a rig lacks leaves no file.
    files: BTreeMap<RecordFile, BufWriter<File>>,
    unsynced_files: Vec<File>,
    buffer: Vec<u8>,
}

impl RecordingWriter {
    /// The folder gets the config and copies of the files that it names, so that it stands alone.
    pub fn create(folder: &Path, config: &Config) -> io::Result<Self> {
        let mut writer = Self {
            folder: folder.into(),
            bytes: 0,
            files: BTreeMap::new(),
            unsynced_files: Vec::new(),
            buffer: Vec::new(),
        };
        let mut config = config.as_logged();
        let named = config
            .lidars
            .iter_mut()
            .map(|(name, keys)| (&mut keys.calibration, format!("lidars/{name}/{CALIBRATION_FILE}")));
        let own = [
            (&mut config.lidar.calibration, CALIBRATION_FILE.into()),
            (&mut config.odometry.bias_model, BIAS_FILE.into()),
        ];
        for (path, name) in named.chain(own) {
            if let Some(path) = path {
                writer.put(&name, &fs::read(std::mem::replace(path, name.clone().into()))?)?;
            }
        }
        writer.put(RIG_FILE, config.to_toml().map_err(io::Error::other)?.as_bytes())?;
        Ok(writer)
    }

    /// A small file, whole or not at all.
    pub fn put(&mut self, name: impl AsRef<Path>, bytes: &[u8]) -> io::Result<()> {
        let path = self.folder.join(name);
        let mut file = fs::create_dir_all(folder_of(&path)).and_then(|()| File::create(&path))?;
        self.bytes += bytes.len() as u64;
        file.write_all(bytes).and_then(|()| file.sync_data())
    }

    pub fn write(&mut self, record: &Record) -> io::Result<()> {
        let out = &mut self.buffer;
        out.clear();
        let kind = match record {
            Record::Packet(sensor, packet) => write_packet(out, packet).and(Ok(RecordFile::Capture(*sensor))),
            Record::Imu(sensor, sample) => {
                writeln!(out, "{}", SampleLine(sample)).and(Ok(RecordFile::ImuTable(*sensor)))
            }
            Record::Wheel(sensor, wheel) => wheel_table::write_row(out, wheel).and(Ok(RecordFile::WheelTable(*sensor))),
            Record::Fix(sensor, fix) => gnss_table::write_row(out, fix).and(Ok(RecordFile::GnssTable(*sensor))),
            Record::Event(entry) => writeln!(out, "{entry}").and(Ok(RecordFile::Journal)),
            Record::Pose(TimedPose { time, pose }) => write_tum(out, *time, pose).and(Ok(RecordFile::Trajectory)),
            Record::Frame(sensor, frame) => {
                writeln!(out, "{0},{0}.png", frame.time.0)?;
                let png = encode_png(frame.grey.size(), frame.colour.as_ref().unwrap_or(&frame.grey.pixels))?;
                let name = Path::new(FRAME_FOLDER).join(format!("{}.png", frame.time.0));
                self.write_listed(*sensor, &name, &png).and(Ok(RecordFile::FrameList(*sensor)))
            }
            Record::Sweep(sensor, batch) => {
                sweeps::write_row(out, batch)?;
                let mut pcd = Vec::new();
                write_pcd(&mut pcd, &batch.points)?;
                let name = Path::new(SWEEP_FOLDER).join(sweeps::file_name(batch.span));
                self.write_listed(*sensor, &name, &pcd).and(Ok(RecordFile::SweepList(*sensor)))
            }
        }?;
        let file = match self.files.get_mut(&kind) {
            Some(file) => file,
            None => self.files.entry(kind).insert_entry(start(&self.folder, kind)?).into_mut(),
        };
        self.bytes += self.buffer.len() as u64;
        // One write, so that the buffer never leaves half a record in the file.
        file.write_all(&self.buffer)
    }

    /// One of the files that a sensor's list names.
    fn write_listed(&mut self, sensor: SensorId, name: &Path, bytes: &[u8]) -> io::Result<()> {
        let path = sensor_folder(&self.folder, sensor).join(name);
        let mut file = fs::create_dir_all(folder_of(&path)).and_then(|()| File::create(&path))?;
        self.bytes += bytes.len() as u64;
        file.write_all(bytes)?;
        self.unsynced_files.push(file);
        if self.unsynced_files.len() > 100 { self.sync() } else { Ok(()) }
    }

    pub fn sync(&mut self) -> io::Result<()> {
        // All reach the kernel before the first wait for the disk.
        self.files.values_mut().try_for_each(BufWriter::flush)?;
        self.unsynced_files.drain(..).try_for_each(|file| file.sync_data())?;
        self.files.values().try_for_each(|file| file.get_ref().sync_data())
    }
}

fn start(folder: &Path, kind: RecordFile) -> io::Result<BufWriter<File>> {
    let path = match kind {
        RecordFile::Capture(sensor) => sensor_folder(folder, sensor).join(CAPTURE_FILE),
        RecordFile::SweepList(sensor) => sensor_folder(folder, sensor).join(SWEEP_LIST),
        RecordFile::ImuTable(sensor) => sensor_folder(folder, sensor).join(IMU_FILE),
        RecordFile::WheelTable(sensor) => sensor_folder(folder, sensor).join(WHEEL_FILE),
        RecordFile::GnssTable(sensor) => sensor_folder(folder, sensor).join(GNSS_FILE),
        RecordFile::FrameList(sensor) => sensor_folder(folder, sensor).join(FRAME_LIST),
        RecordFile::Journal => folder.join(JOURNAL_FILE),
        RecordFile::Trajectory => folder.join(TRAJECTORY_FILE),
    };
    fs::create_dir_all(folder_of(&path))?;
    let mut file = BufWriter::with_capacity(1 << 18, File::create(path)?);
    match kind {
        RecordFile::Capture(_) => write_header(&mut file)?,
        RecordFile::SweepList(_) => writeln!(file, "{}", sweeps::HEADER)?,
        RecordFile::ImuTable(_) => writeln!(file, "{}", imu_table::HEADER)?,
        RecordFile::WheelTable(_) => writeln!(file, "{}", wheel_table::HEADER)?,
        RecordFile::GnssTable(_) => writeln!(file, "{}", gnss_table::HEADER)?,
        RecordFile::FrameList(_) => writeln!(file, "{}", images::HEADER)?,
        RecordFile::Journal | RecordFile::Trajectory => {}
    }
    Ok(file)
}
