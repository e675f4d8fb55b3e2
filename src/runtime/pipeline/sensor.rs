//! The threads of one sensor: from its sources, through its driver, to the odometry.

use std::io;
use std::sync::Arc;

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::log::Log;
use crate::drivers::{Driver, Message};
use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::estimation::measurement::{Reading, SensorId, SensorKind};
use crate::formats::log::part::Record;
use crate::runtime::net::POLL;
use crate::runtime::queue::{self, Queue};
use crate::runtime::sources::source::{Description, Received, Source, Wait};
use crate::runtime::supervision::shared::{SensorStatus, Shared};
use crate::runtime::supervision::threads::Threads;
use crate::runtime::supervision::watchdog::Pulse;

/// Half a second of the fastest lidar's packets.
const PACKET_QUEUE: usize = 8192;

pub struct LiveSensor {
    pub driver: Driver,
    pub sources: Vec<Box<dyn Source>>,
}

/// A driver, with where its readings and its tally go.
struct Decoding {
    driver: Driver,
    readings: Queue<Reading>,
    status: Arc<SensorStatus>,
}

impl LiveSensor {
    /// A lidar's sources only take packets off their sockets, so that they are never late for the next, and another
    /// thread decodes. Any other sensor is decoded where it is read.
    pub fn start(mut self, threads: &mut Threads, readings: &Queue<Reading>, log: &Log) -> Result<()> {
        let id = self.driver.sensor();
        let status = threads.shared.sensors[&id].clone();
        let mut decoding = Decoding { driver: self.driver, readings: readings.clone(), status };
        if id.kind != SensorKind::Lidar {
            let Some(source) = self.sources.pop() else { return Ok(()) };
            return start_reader(threads, id, source, move |received| {
                let taken = decoding.take(received);
                decoding.report();
                taken
            });
        }
        let (packets, waiting) = queue::bounded(PACKET_QUEUE, &decoding.status.packets);
        let pulse = threads.watchdog.pulse();
        let log = log.clone();
        threads.spawn("decoder", move |shared| decoding.follow(shared, &pulse, &waiting, &log))?;
        self.sources.into_iter().try_for_each(|source| {
            let packets = packets.clone();
            start_reader(threads, id, source, move |received| {
                packets.offer(received);
                Ok(())
            })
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
    let Description { subject, mend, wait, .. } = source.describe();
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
    let work = move |shared: &Arc<Shared>| shared.keep_trying(&subject, mend, &mut read);
    if wait == Wait::Unbounded {
        threads.spawn_detached(id.kind.key(), work).map(drop)
    } else {
        threads.spawn(id.kind.key(), work)
    }
}

impl Decoding {
    fn take(&mut self, received: Received) -> Result<()> {
        match received {
            Received::Message(message) => self.driver.take(message)?,
            Received::Malformed => self.driver.count_malformed(),
            Received::Nothing => {}
        }
        while let Some(reading) = self.driver.next_reading() {
            if !self.readings.offer(reading) {
                self.status.dropped.add(1);
            }
        }
        Ok(())
    }

    fn report(&self) {
        self.status.tally.store(Arc::new(self.driver.tally().clone()));
    }

    /// Logs and decodes a lidar's packets, until its readers have gone.
    fn follow(mut self, shared: &Shared, pulse: &Pulse, packets: &Receiver<Received>, log: &Log) {
        let mut complaint = String::new();
        loop {
            pulse.beat();
            let mut received = match packets.recv_timeout(POLL) {
                Ok(received) => received,
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => return,
            };
            if let Received::Message(Message::Packet(packet)) = &mut received {
                // The log keeps microseconds, and a replay must see the same times.
                packet.arrival = Time(packet.arrival.0 / 1000 * 1000);
                log.record(|| Record::Packet(self.driver.sensor(), packet.clone()));
            }
            match self.take(received) {
                Ok(()) => {}
                // Once the lidar has worked, what cannot be decoded is a stranger's, and must not end the daemon.
                Err(error @ Error::Config(_)) if self.driver.tally().lidar.packets == 0 => return shared.fail(error),
                Err(error) if error.to_string() == complaint => {}
                Err(error) => {
                    complaint = error.to_string();
                    tracing::warn!("{complaint}");
                }
            }
            if packets.is_empty() {
                self.report();
            }
        }
    }
}
