//! One sensor's readings from a recording: its reader, through its driver.

use std::collections::VecDeque;

use super::coverage::Coverage;
use super::findings::SensorFindings;
use crate::drivers::Driver;
use crate::drivers::lidar::makes::make_names;
use crate::error::{Error, Result};
use crate::estimation::measurement::{Measurement, PointBatch, Reading, SensorId, Sweep, SweepCutter};
use crate::formats::config::Config;
use crate::formats::config::lidar::LidarAddress;
use crate::formats::datasets::layout::{Batches, SensorFiles};
use crate::formats::reader::Reader;

pub struct Feed {
    reader: Box<dyn Reader>,
    driver: Driver,
    expects_packets: bool,
    is_read: bool,
    /// Only if whole sweeps were asked for.
    cutter: Option<SweepCutter>,
    /// Never empty before the end, so that the next reading's time is known.
    ahead: VecDeque<Reading>,
    seen: Coverage,
    /// Of a lidar's own IMU.
    built_in: Coverage,
    /// The lidar's, if the config takes packets from no other.
    address: Option<LidarAddress>,
}

impl Feed {
    pub fn open(files: &SensorFiles, config: &Config, driver: Driver, batches: Batches) -> Result<Self> {
        let mut feed = Self {
            reader: files.open(driver.sensor(), config)?,
            address: config.lidar_keys(driver.sensor()).and_then(|keys| keys.address),
            driver,
            expects_packets: files.hold_packets(),
            is_read: false,
            cutter: (batches == Batches::WholeSweeps).then(SweepCutter::default),
            ahead: VecDeque::new(),
            seen: Coverage::default(),
            built_in: Coverage::default(),
        };
        feed.read_ahead().and(Ok(feed))
    }

    pub fn peek(&self) -> Option<&Reading> {
        self.ahead.front()
    }

    pub fn take(&mut self) -> Result<Option<Reading>> {
        let reading = self.ahead.pop_front().inspect(|reading| match &reading.measurement {
            sample @ Measurement::BuiltInImu(_) => self.built_in.note(sample),
            measurement if reading.is_for_odometry() => self.seen.note(measurement),
            _ => {}
        });
        self.read_ahead().and(Ok(reading))
    }

    pub fn progress(&self) -> Option<f64> {
        self.reader.progress()
    }

    pub fn findings(&self) -> SensorFindings {
        SensorFindings { seen: self.seen.clone(), tally: self.driver.tally().clone(), flaws: self.reader.flaws() }
    }

    pub fn built_in_findings(&self) -> Option<SensorFindings> {
        (self.built_in.count > 0).then(|| SensorFindings { seen: self.built_in.clone(), ..SensorFindings::default() })
    }

    /// An error if it ought to hold a lidar's packets, and has none.
    pub fn lack_of_packets(&self) -> Option<Error> {
        let facts = &self.driver.tally().lidar;
        let mend = match (self.reader.flaws().clipped_packets, self.address) {
            _ if !self.expects_packets || !self.is_read || facts.packets + facts.undecoded_packets > 0 => return None,
            (1.., _) => "The recorder cut them short: capture with `tcpdump -s 0`".into(),
            (0, Some(address)) => {
                format!("Only those from {} count, since {}.address names it", address.ip, self.driver.sensor())
            }
            (0, None) => "Capture the interface that the lidar is on, with no filter".into(),
        };
        Some(self.reader.blame(&format!("holds no data packets of a lidar ({}). {mend}", make_names())))
    }

    fn read_ahead(&mut self) -> Result<()> {
        while self.ahead.is_empty() {
            match (self.driver.next_reading(), &mut self.cutter) {
                (Some(Reading { sensor, measurement: Measurement::Points(batch) }), Some(cutter)) => {
                    self.ahead.extend(cutter.push(*batch).map(|sweep| whole(sensor, sweep)));
                }
                (Some(reading), _) => self.ahead.push_back(reading),
                (None, cutter) if self.is_read => {
                    let rest = cutter.as_mut().and_then(SweepCutter::finish);
                    self.ahead.extend(rest.map(|sweep| whole(self.driver.sensor(), sweep)));
                    break;
                }
                (None, _) => self.read_message()?,
            }
        }
        Ok(())
    }

    fn read_message(&mut self) -> Result<()> {
        let message = self.reader.read()?;
        self.is_read = message.is_none();
        let taken = match message {
            Some(message) => self.driver.take(message),
            None => self.driver.finish(),
        };
        match taken {
            Err(Error::Input(cause)) => Err(self.reader.blame(&cause)),

            taken => taken,
        }
    }
}

fn whole(sensor: SensorId, sweep: Sweep) -> Reading {
    Reading { sensor, measurement: PointBatch::from(sweep).into() }
}
