//! Recordings: the files that come in, and the log that goes out.

pub mod capture;
pub mod capture_writer;
mod cloud;
mod findings;
pub mod imu_table;
mod kitti;
mod layout;
pub mod log;
mod pcd;
mod ply;
pub mod poses;
pub mod raw;
mod sweeps;

pub use findings::Findings;
pub use layout::{Layout, LidarFiles};
pub use pcd::write_pcd;

use crate::config::{Config, Sensor};
use crate::error::Result;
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

/// The measurements of all sensors, in the order in which they were complete.
pub struct Recording {
    /// Each source with its next measurement.
    sources: Vec<(Box<dyn Source>, Option<Measurement>)>,
    pub findings: Findings,
}

impl Recording {
    pub fn open(layout: &Layout, config: &Config, without: &[Sensor]) -> Result<Self> {
        Self::with_decoder(layout, Decoder::new(config.lidar_calibration()?), without)
    }

    pub fn with_decoder(layout: &Layout, decoder: Decoder, without: &[Sensor]) -> Result<Self> {
        let mut sources: Vec<Box<dyn Source>> = Vec::new();
        if let Some(path) = layout.imu.as_ref().filter(|_| !without.contains(&Sensor::Imu)) {
            sources.push(Box::new(imu_table::ImuTable::open(path)?));
        }
        if let Some(files) = layout.lidar.as_ref().filter(|_| !without.contains(&Sensor::Lidar)) {
            sources.push(sweeps::open(files, decoder)?);
        }
        let mut findings = Findings::default();
        let primed = sources.into_iter().map(|mut source| source.read(&mut findings).map(|first| (source, first)));
        Ok(Self { sources: primed.collect::<Result<_>>()?, findings })
    }

    pub fn read(&mut self) -> Result<Option<Measurement>> {
        let waiting = self.sources.iter_mut().filter(|(_, next)| next.is_some());
        let Some((source, next)) = waiting.min_by_key(|(_, next)| next.as_ref().map(Measurement::time)) else {
            return Ok(None);
        };
        let measurement = std::mem::replace(next, source.read(&mut self.findings)?);
        measurement.iter().for_each(|measurement| self.findings.note(measurement));
        Ok(measurement)
    }

    /// The share that has been read.
    pub fn progress(&self) -> f64 {
        self.sources.iter().find_map(|(source, _)| source.progress()).unwrap_or(0.0)
    }
}
