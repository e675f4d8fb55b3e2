//! Recordings: the files that come in, and the log that goes out.

pub mod bag;
pub mod capture;
pub mod capture_writer;
mod cloud;
mod findings;
mod images;
pub mod imu_table;
pub mod journal;
mod kitti;
mod layout;
pub mod log;
mod pcd;
mod ply;
mod point_times;
pub mod poses;
pub mod raw;
mod sweeps;
mod table;
pub mod writer;

pub use findings::Findings;
use journal::Entry;
pub use layout::{Layout, LidarFiles, TRUTH_FILE, has_extension};
pub use pcd::write_pcd;
pub use sweeps::read_cloud;

use crate::config::{Config, Sensor, Sensors};
use crate::error::Result;
use crate::math::Time;
use crate::sensor::Measurement;
use crate::sensor::velodyne::Decoder;

/// One sensor's part of a recording.
trait Source: Send {
    fn read(&mut self, findings: &mut Findings) -> Result<Option<Measurement>>;

    /// The share that has been read, if known.
    fn progress(&self) -> Option<f64> {
        None
    }
}

struct Feed {
    sensor: Sensor,
    source: Box<dyn Source>,
    time_offset_s: f64,
    next: Option<Measurement>,
}

/// What a replay does next.
pub enum Step {
    /// The measurement that is next in time.
    Timed(Measurement),
    /// The rest are what a live run did next, as in `journal::Entry`.
    Logged(Measurement),
    Finished(u64),
    Tick(Time, u64),
}

/// The measurements of all sensors.
pub struct Recording {
    feeds: Vec<Feed>,
    journal: Option<Box<dyn Iterator<Item = Result<Option<Entry>>> + Send>>,
    pub findings: Findings,
}

impl Recording {
    pub fn open(layout: &Layout, config: &Config, sensors: Sensors) -> Result<Self> {
        Self::with_decoder(layout, config, sensors, Decoder::new(config.lidar_calibration()?))
    }

    pub fn with_decoder(layout: &Layout, config: &Config, sensors: Sensors, decoder: Decoder) -> Result<Self> {
        let mut recording = Self { feeds: Vec::new(), journal: None, findings: Findings::default() };
        if let Some(files) = layout.imu.as_ref().filter(|_| sensors.imu) {
            recording.add(Sensor::Imu, imu_table::open(files, config)?, config)?;
        }
        if let Some(files) = layout.camera.as_ref().filter(|_| sensors.camera) {
            recording.add(Sensor::Camera, images::open(files, config)?, config)?;
        }
        if let Some(files) = layout.lidar.as_ref().filter(|_| sensors.lidar) {
            recording.add(Sensor::Lidar, sweeps::open(files, config, decoder)?, config)?;
        }
        Ok(recording)
    }

    fn add(&mut self, sensor: Sensor, source: Box<dyn Source>, config: &Config) -> Result<()> {
        let time_offset_s = match sensor {
            Sensor::Imu => config.imu.time_offset_s,
            Sensor::Camera => config.camera.as_ref().map_or(0.0, |camera| camera.time_offset_s),
            Sensor::Lidar => 0.0,
        };
        self.feeds.push(Feed { sensor, source, time_offset_s, next: None });
        self.advance(self.feeds.len() - 1).map(drop)
    }

    /// From here on, `step` follows the live run.
    pub fn follow(&mut self, logged: &log::Logged) {
        self.journal = Some(Box::new(journal::entries(logged.journals.clone())));
    }

    /// In the order in which they were complete.
    pub fn read(&mut self) -> Result<Option<Measurement>> {
        let times = self.feeds.iter().enumerate().filter_map(|(index, feed)| Some((feed.next.as_ref()?.time(), index)));
        times.min().map_or(Ok(None), |(_, index)| self.advance(index))
    }

    pub fn step(&mut self) -> Result<Option<Step>> {
        let Some(journal) = &mut self.journal else { return Ok(self.read()?.map(Step::Timed)) };
        let Some(entry) = journal.next().transpose()? else { return Ok(None) };
        match entry {
            Some(Entry::Finished(id)) => return Ok(Some(Step::Finished(id))),
            Some(Entry::Tick(time, events)) => return Ok(Some(Step::Tick(time, events))),
            Some(Entry::Measured(sensor, time)) => {
                let Some(index) = self.feeds.iter().position(|feed| feed.sensor == sensor) else {
                    return self.leave_journal();
                };
                // Earlier ones are those that the live run had to drop.
                while self.feeds[index].next.as_ref().is_some_and(|next| next.time() < time) {
                    self.advance(index)?;
                }
                match &self.feeds[index].next {
                    Some(next) if next.time() == time => return Ok(self.advance(index)?.map(Step::Logged)),
                    // The run was killed before this reached the disk.
                    None if self.journal.iter_mut().flatten().nth(MAX_TAIL).is_none() => return Ok(None),
                    _ => {}
                }
            }
            None => {}
        }
        self.leave_journal()
    }

    fn leave_journal(&mut self) -> Result<Option<Step>> {
        tracing::warn!(
            "the log lacks some of what the live run took, so from there on the replay is close but not exact"
        );
        self.journal = None;
        self.step()
    }

    /// Takes a feed's next measurement, and reads the one after.
    fn advance(&mut self, index: usize) -> Result<Option<Measurement>> {
        let feed = &mut self.feeds[index];
        let mut following = feed.source.read(&mut self.findings)?;
        following.iter_mut().for_each(|measurement| measurement.restamp(measurement.time().plus(feed.time_offset_s)));
        let measurement = std::mem::replace(&mut feed.next, following);
        measurement.iter().for_each(|measurement| self.findings.note(measurement));
        Ok(measurement)
    }

    /// The share that has been read.
    pub fn progress(&self) -> f64 {
        self.feeds.iter().find_map(|feed| feed.source.progress()).unwrap_or(0.0)
    }
}

/// The entries of a journal in the second before a kill.
const MAX_TAIL: usize = 4000;
