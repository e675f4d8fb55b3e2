//! Writes one run of a log.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::part::{
    BIAS_FILE, CALIBRATION_FILE, FRAME_FOLDER, FRAME_LIST, JOURNAL_FILE, Record, RecordingWriter, TRAJECTORY_FILE,
    sensor_folder,
};
use super::run::{MANIFEST_FILE, Manifest, is_run, part_name, parts};
use super::sweeps::{SWEEP_FOLDER, SWEEP_LIST};
use crate::drivers::Packet;
use crate::drivers::lidar::note::Note;
use crate::estimation::math::Time;
use crate::estimation::measurement::{Rig, SensorId};
use crate::formats::config::Config;
use crate::formats::datasets::folder::{CAPTURE_FILE, GNSS_FILE, IMU_FILE, RIG_FILE, WHEEL_FILE};
use crate::formats::files::entries;

const MB: f64 = 1e6;

/// A finished part of any run.
struct ClosedPart {
    folder: PathBuf,
    /// Those of its run.
    sensors: Vec<SensorId>,
    bytes: u64,
}

/// Rotates the run by size, and holds the whole log under its quota.
pub struct LogWriter {
    pub run: PathBuf,
    config: Config,
    manifest: Manifest,
    open: Option<RecordingWriter>,
    next_part: usize,
    /// Each lidar's last. A part starts with them, so that it can be decoded when those before it have gone.
    notes: BTreeMap<SensorId, Packet>,
    /// Of all runs, the oldest first.
    closed: VecDeque<ClosedPart>,
}

impl LogWriter {
    /// A run in `dir`, named by its UTC time. Nothing is written before the first record.
    pub fn new(dir: &Path, now: Time, config: &Config, rig: &Rig) -> Self {
        let name =
            jiff::Timestamp::from_nanosecond(now.0.into()).unwrap_or_default().strftime("%Y-%m-%dT%H-%M-%S%.3fZ");
        let runs = entries(dir).unwrap_or_default().into_iter().filter(|run| is_run(run) && !run.is_symlink());
        Self {
            closed: runs.flat_map(closed_parts).collect(),
            run: dir.join(name.to_string()),
            config: config.clone(),
            manifest: Manifest::new(rig),
            open: None,
            next_part: 0,
            notes: BTreeMap::new(),
        }
    }

    /// After an error the next record starts a new part.
    pub fn write(&mut self, record: &Record) -> io::Result<()> {
        let written = self.append(record);
        self.remember(record);
        written
    }

    /// To be told of every record, also of those that cannot be written.
    pub fn remember(&mut self, record: &Record) {
        match record {
            Record::Packet(lidar, packet) if Note::read(&packet.payload).is_some() => {
                drop(self.notes.insert(*lidar, packet.clone()))
            }
            Record::Packet(lidar, packet) => {
                self.notes.get_mut(lidar).into_iter().for_each(|note| note.arrival = packet.arrival)
            }
            _ => {}
        }
    }

    fn append(&mut self, record: &Record) -> io::Result<()> {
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
        if let Some(RecordingWriter { folder, bytes, .. }) = self.open.take() {
            self.closed.push_back(ClosedPart { folder, sensors: self.manifest.sensors(), bytes });
        }
    }

    fn start_part(&mut self) -> io::Result<&mut RecordingWriter> {
        let room = self.config.log.quota_mb * MB - 1.1 * self.part_bytes();
        while self.closed.iter().map(|part| part.bytes as f64).sum::<f64>() > room {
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
        let mut part = RecordingWriter::create(&folder, &self.config)?;
        self.notes.iter().try_for_each(|(lidar, note)| part.write(&Record::Packet(*lidar, note.clone())))?;
        self.next_part += 1;
        Ok(self.open.insert(part))
    }

    /// Folders go only if they are empty, so whatever a user has put in them stays.
    fn remove_oldest(&mut self) {
        let Some(ClosedPart { folder: part, sensors, .. }) = self.closed.pop_front() else { return };
        own_files(&part, &sensors).iter().for_each(|file| drop(fs::remove_file(file)));
        for own in own_folders(&part, &sensors).iter().rev() {
            for listed in [SWEEP_FOLDER, FRAME_FOLDER].map(|name| own.join(name)) {
                let within = listed.ancestors().take_while(|folder| folder.starts_with(&part));
                within.for_each(|folder| drop(fs::remove_dir(folder)));
            }
        }
        if let Some(run) = part
            .parent()
            .filter(|run| *run != self.run && !self.closed.iter().any(|other| other.folder.starts_with(run)))
        {
            let _ = fs::remove_file(run.join(MANIFEST_FILE)).and_then(|()| fs::remove_dir(run));
        }
    }
}

/// The folders in a part that hold loamd's files.
fn own_folders(part: &Path, sensors: &[SensorId]) -> BTreeSet<PathBuf> {
    sensors.iter().map(|sensor| sensor_folder(part, *sensor)).chain([part.into()]).collect()
}

/// The files in a part that loamd writes.
fn own_files(part: &Path, sensors: &[SensorId]) -> Vec<PathBuf> {
    let is_stamped = |path: &Path, extension: &str| {
        path.file_name().and_then(|name| name.to_str()?.strip_suffix(extension)?.parse::<i64>().ok()).is_some()
    };
    let mut files = Vec::from([JOURNAL_FILE, TRAJECTORY_FILE, BIAS_FILE, RIG_FILE].map(|name| part.join(name)));
    for folder in own_folders(part, sensors) {
        files.extend(
            [CAPTURE_FILE, SWEEP_LIST, CALIBRATION_FILE, IMU_FILE, WHEEL_FILE, GNSS_FILE, FRAME_LIST]
                .map(|name| folder.join(name)),
        );
        for (listed, extension) in [(FRAME_FOLDER, ".png"), (SWEEP_FOLDER, ".pcd")] {
            let paths = entries(&folder.join(listed)).unwrap_or_default();
            files.extend(paths.into_iter().filter(|path| is_stamped(path, extension)));
        }
    }
    files
}

/// The parts of an earlier run. If its manifest cannot be read, only the files at the top of each count.
fn closed_parts(run: PathBuf) -> Vec<ClosedPart> {
    let sensors = Manifest::read(&run).map(|manifest| manifest.sensors()).unwrap_or_default();
    let closed = |folder: PathBuf| {
        let files = own_files(&folder, &sensors);
        let bytes = files.iter().filter_map(|file| file.symlink_metadata().ok()).map(|file| file.len()).sum();
        ClosedPart { folder, sensors: sensors.clone(), bytes }
    };
    parts(&run).into_iter().map(closed).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::drivers::Message;
    use crate::estimation::math::Span;
    use crate::estimation::measurement::{GnssFix, Height, Measurement, Point, PointBatch, Reading, Turn, WheelSpeed};
    use crate::formats::config::{Document, load};
    use crate::formats::log::journal::Entry;
    use crate::formats::log::run::locate_run;
    use crate::formats::recording::playback::{Playback, Step};

    #[test]
    fn each_sensor_has_its_own_files_which_read_back_and_go_with_the_quota() {
        let dir = tempfile::tempdir().unwrap();
        let rear: SensorId = "lidars.rear".parse().unwrap();
        let sensors = [SensorId::LIDAR, rear];
        let mut config = Config::default();
        config.lidars.insert("rear".into(), config.lidar.clone());
        let mut first = LogWriter::new(dir.path(), Time(0), &config, &config.rig(&sensors));
        for (sensor, fill) in sensors.into_iter().zip(1..) {
            first.write(&Record::Packet(sensor, Packet::new(Time(1000), vec![fill; 1206]))).unwrap();
        }
        first.sync().unwrap();
        assert!(first.run.join("000000/lidars/rear/lidar.pcap").is_file());
        let layout = locate_run(&first.run).unwrap();
        for (sensor, fill) in sensors.into_iter().zip(1..) {
            let message = layout.files[&sensor].open(sensor, &config).unwrap().read().unwrap();
            assert!(matches!(message, Some(Message::Packet(packet)) if packet.payload == [fill; 1206]));
        }

        config.log.quota_mb = 1e-3;
        let mut second = LogWriter::new(dir.path(), Time(1_000_000_000), &config, &config.rig(&sensors));
        second.write(&Record::Event(Entry::Finished(1))).unwrap();
        assert!(!first.run.exists());
    }

    #[test]
    fn sweeps_come_back_to_the_bit_but_for_one_that_is_cut_off_and_go_with_the_quota() {
        let dir = tempfile::tempdir().unwrap();
        let mut config = Config::default();
        let rig = config.rig(&[SensorId::LIDAR]);
        let sweep = |(index, turn): (i64, Turn)| {
            let span = Span { start: Time(index * 100), end: Time(index * 100 + 77) };
            let mut batch = PointBatch { span, turn, ..PointBatch::default() };
            batch.points.push(Point { position: [0.1, f32::NAN, -0.0].into(), intensity: 3.5, ring: 9, time_s: 0.3 });
            Box::new(batch)
        };
        let sweeps: Vec<_> = (1..).zip([Turn::EndsPartial, Turn::Ends, Turn::Ends]).map(sweep).collect();
        let mut writer = LogWriter::new(dir.path(), Time(0), &config, &rig);
        for sweep in &sweeps {
            writer.write(&Record::Sweep(SensorId::LIDAR, sweep.clone())).unwrap();
            writer.sync().unwrap();
            writer.close();
        }
        fs::write(writer.run.join("000002/sweeps/300.pcd"), "VERSION").unwrap();
        let layout = locate_run(&writer.run).unwrap();
        let mut reader = layout.files[&SensorId::LIDAR].open(SensorId::LIDAR, &config).unwrap();
        let read: Vec<_> = std::iter::from_fn(|| reader.read().unwrap()).collect();
        let whole: Vec<_> =
            sweeps[..2].iter().map(|sweep| Message::Decoded(Measurement::Points(sweep.clone()))).collect();
        assert_eq!(format!("{read:?}"), format!("{whole:?}"));
        assert!(reader.flaws().remarks[0].starts_with("1 of the files"));

        config.log.quota_mb = 1e-4;
        let mut next = LogWriter::new(dir.path(), Time(1_000_000_000), &config, &rig);
        next.write(&Record::Event(Entry::Finished(1))).unwrap();
        assert!(!writer.run.exists());
    }

    fn aid_readings() -> Vec<Reading> {
        let at = |step: i64| Time(1_700_000_000_000_000_001 + step * 20_000_000);
        let of_step = |step: i64| {
            let odd = 0.1 + step as f64 / 7.0;
            let height = (step % 3 == 2).then_some(Height { metres: -odd, sigma_m: odd * 1e-9 });
            let fix = GnssFix { time: at(step - 5), latitude_longitude: [odd, -odd], sigma_m: odd, height };
            let wheel = WheelSpeed { time: at(step), speed: if step == 0 { -0.0 } else { odd } };
            [
                Reading { sensor: SensorId::WHEEL, measurement: Measurement::Wheel(wheel) },
                Reading { sensor: SensorId::GNSS, measurement: Measurement::Fix(fix) },
            ]
        };
        (0..30).flat_map(of_step).collect()
    }

    #[test]
    fn aids_come_back_to_the_bit_in_the_journals_order_and_go_with_the_quota() {
        let dir = tempfile::tempdir().unwrap();
        let mut config = Config::default();
        config.wheel.scale = 2.0;
        config.gnss.time_offset_s = -0.1;
        let rig = config.rig(&[SensorId::LIDAR, SensorId::WHEEL, SensorId::GNSS]);
        let mut writer = LogWriter::new(dir.path(), Time(0), &config, &rig);
        for (index, reading) in aid_readings().iter().enumerate() {
            writer.write(&Record::of(reading.sensor, &reading.measurement).unwrap()).unwrap();
            writer.write(&Record::Event(Entry::Measured { sensor: reading.sensor, time: reading.time() })).unwrap();
            if index == 30 {
                writer.close();
            }
        }
        writer.sync().unwrap();
        assert!(locate_run(&writer.run).unwrap_err().to_string().contains("no lidar or camera data"));

        writer.write(&Record::Packet(SensorId::LIDAR, Packet::new(Time(1000), vec![0; 1206]))).unwrap();
        writer.sync().unwrap();
        let mut layout = locate_run(&writer.run).unwrap();
        layout.files.remove(&SensorId::LIDAR);
        let logged = load(&[], layout.rig.as_deref().map(Document::File), &[]).unwrap();
        let mut playback = Playback::following(&layout, &logged, layout.journal.as_ref().unwrap()).unwrap();
        for expected in aid_readings() {
            let Some(Step::Logged(reading)) = playback.step().unwrap() else { panic!("the journal was left") };
            // A float prints as the shortest text that is no other's.
            assert_eq!(format!("{reading:?}"), format!("{expected:?}"));
        }

        config.log.quota_mb = 1e-3;
        LogWriter::new(dir.path(), Time(1_000_000_000), &config, &rig)
            .write(&Record::Event(Entry::Finished(1)))
            .unwrap();
        assert!(!writer.run.exists());
    }
}
