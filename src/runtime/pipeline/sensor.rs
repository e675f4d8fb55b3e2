//! The thread of any sensor but a lidar that sends packets: from its source, through its driver, to the odometry.

use std::io;
use std::sync::Arc;

use super::log::Log;
use crate::drivers::{Driver, Message};
use crate::error::Result;
use crate::estimation::measurement::{Measurement, Reading, SensorId};
use crate::formats::log::part::Record;
use crate::runtime::clock::now;
use crate::runtime::queue::Queue;
use crate::runtime::sources::source::{Description, Received, Source, Wait};
use crate::runtime::supervision::hearing::News;
use crate::runtime::supervision::shared::{SensorStatus, Shared};
use crate::runtime::supervision::threads::Threads;
use crate::runtime::supervision::watchdog::Pulse;

pub struct LiveSensor {
    pub driver: Driver,
    pub source: Box<dyn Source>,
}

/// A driver, with where its readings and its tally go.
pub struct Decoding {
    pub driver: Driver,
    readings: Queue<Reading>,
    status: Arc<SensorStatus>,
    /// Of an aid.
    news: Option<News>,
}

impl LiveSensor {
    pub fn start(self, threads: &mut Threads, readings: &Queue<Reading>, log: &Log) -> Result<()> {
        let id = self.driver.sensor();
        let log = log.clone();
        let mut decoding = Decoding::new(self.driver, readings, &threads.shared);
        start_reader(threads, id, self.source, move |received| {
            if let Received::Message(Message::Decoded(Measurement::Points(batch))) = &received {
                log.record(|| Record::Sweep(id, batch.clone()));
            }
            let taken = decoding.take(received);
            decoding.report();
            taken
        })
    }
}

/// An error from `deliver` hangs the source up, as one of its own does.
fn start_reader(
    threads: &mut Threads,
    id: SensorId,
    mut source: Box<dyn Source>,
    mut deliver: impl FnMut(Received) -> Result<()> + Send + 'static,
) -> Result<()> {
    let Description { subject, wait, .. } = source.describe();
    let pulse = (wait == Wait::Short).then(|| threads.watchdog.pulse());
    let mut read = move || {
        pulse.iter().for_each(Pulse::beat);
        let delivered = match source.receive() {
            Ok(Received::Nothing) => Ok(()),
            Ok(received) => deliver(received).map_err(io::Error::other),
            Err(cause) if cause.kind() == io::ErrorKind::InvalidData => {
                deliver(Received::Malformed).map_err(io::Error::other).and(Err(cause))
            }
            Err(cause) => Err(cause),
        };
        delivered.inspect_err(|_| source.hang_up())
    };
    threads.spawn(id.kind.key(), move |shared| shared.keep_trying(&subject, &mut read))
}

impl Decoding {
    pub fn new(driver: Driver, readings: &Queue<Reading>, shared: &Shared) -> Self {
        let id = driver.sensor();
        Self {
            status: shared.sensors[&id].clone(),
            driver,
            readings: readings.clone(),
            news: id.kind.is_aid().then(News::default),
        }
    }

    pub fn take(&mut self, received: Received) -> Result<()> {
        self.news.iter_mut().for_each(|news| news.hear(now()));
        match received {
            Received::Message(message) => self.driver.take(message)?,
            Received::Malformed => self.driver.count_malformed(),
            Received::Blank => self.driver.count_invalid(),
            Received::Stray => self.driver.count_stale(),
            Received::Foreign => self.driver.count_foreign(),
            Received::Overflow => self.status.overflows.add(1),
            Received::Nothing => {}
        }
        while let Some(reading) = self.driver.next_reading() {
            self.news.iter_mut().for_each(|news| news.measure(now(), reading.measurement.clone()));
            if !self.readings.offer(reading) {
                self.status.dropped.add(1);
            }
        }
        Ok(())
    }

    pub fn report(&self) {
        self.status.tally.store(Arc::new(self.driver.tally().clone()));
        self.news.iter().for_each(|news| self.status.news.store(Arc::new(news.clone())));
    }
}
