//! One sensor's readings from a recording: its reader, through its driver.

use std::collections::VecDeque;

use super::findings::{Coverage, SensorFindings};
use crate::drivers::Driver;
use crate::drivers::lidar::makes::make_names;
use crate::error::{Error, Result};
use crate::estimation::measurement::{Measurement, PointBatch, Reading, SweepCutter};
use crate::formats::config::Config;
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
}

impl Feed {
    pub fn open(files: &SensorFiles, config: &Config, driver: Driver, batches: Batches) -> Result<Self> {
        let mut feed = Self {
            reader: files.open(config)?,
            driver,
            expects_packets: files.hold_packets(),
            is_read: false,
            cutter: (batches == Batches::WholeSweeps).then(SweepCutter::default),
            ahead: VecDeque::new(),
            seen: Coverage::default(),
        };
        feed.read_ahead().and(Ok(feed))
    }

    pub fn peek(&self) -> Option<&Reading> {
        self.ahead.front()
    }

    pub fn take(&mut self) -> Result<Option<Reading>> {
        let reading = self.ahead.pop_front().inspect(|reading| self.seen.note(&reading.measurement));
        self.read_ahead().and(Ok(reading))
    }

    pub fn progress(&self) -> Option<f64> {
        self.reader.progress()
    }

    pub fn findings(&self) -> SensorFindings {
        SensorFindings { seen: self.seen.clone(), tally: self.driver.tally().clone(), flaws: self.reader.flaws() }
    }

    fn read_ahead(&mut self) -> Result<()> {
        while self.ahead.is_empty() {
            match (self.driver.next_reading(), &mut self.cutter) {
                (Some(Reading { sensor, measurement: Measurement::Points(batch) }), Some(cutter)) => {
                    let whole = |sweep| Reading { sensor, measurement: PointBatch::from(sweep).into() };
                    self.ahead.extend(cutter.push(*batch).map(whole));
                }
                (Some(reading), _) => self.ahead.push_back(reading),
                (None, _) if self.is_read => break,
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
            Ok(()) if self.is_read && self.expects_packets && self.driver.tally().lidar.packets == 0 => {
                let mend = match self.reader.flaws().clipped_packets {
                    0 => "Capture the interface that the lidar is on, with no filter",
                    _ => "The recorder cut them short: capture with `tcpdump -s 0`",
                };
                Err(self.reader.blame(&format!("holds no {} data packets. {mend}", make_names())))
            }
            taken => taken,
        }
    }
}
