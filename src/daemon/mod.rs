//! The live driver of the estimator: threads and sockets.
//!
//! ```text
//! UDP reader ──► decoder ─┐             ┌─► matchers
//! IMU reader ─────────────┴─► odometry ◄┘
//!      │                         │ latest estimate
//!      └─► log writer            └─► publisher ─► clients
//! ```
//!
//! Every queue is bounded. When one is full its sender drops the new item and counts it, so nothing slow can hold
//! up a reader or the publisher.

mod clients;
mod decoder;
mod imu_reader;
mod lidar_reader;
mod log_writer;
mod odometry;
pub mod player;
mod pool;
mod priority;
mod publisher;
mod queue;
mod shared;
mod udp;
mod xsens_reader;

use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::Receiver;
use shared::Shared;
pub use shared::now;

use crate::config::{Config, Sensor};
use crate::error::{Error, Result};
use crate::estimator::{Counters, Estimator};
use crate::recording::log::RecordingWriter;
use crate::sensor::velodyne::Decoder;

/// Half a second of the fastest lidar's packets, and of an IMU at 2 kHz.
const PACKET_QUEUE: usize = 8192;
const MEASUREMENT_QUEUE: usize = 1024;
/// A disk may stall for ten seconds with an HDL-32E before the log loses anything.
const LOG_QUEUE: usize = 20_000;

pub struct Daemon {
    pub addresses: Addresses,
    /// Errors that the daemon cannot go on from.
    pub failures: Receiver<Error>,
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

/// Where the sockets were bound, which matters when the config leaves the port to the system.
#[derive(Clone, Copy)]
pub struct Addresses {
    pub lidar: SocketAddr,
    pub imu: Option<SocketAddr>,
    pub poses: SocketAddr,
}

impl Daemon {
    /// `match_delay` is added to every match, to rehearse a machine that is too slow.
    pub fn start(config: &Config, without: &[Sensor], match_delay: Duration) -> Result<Self> {
        // Everything that can be refused is opened before the first thread starts.
        let with_imu = !without.contains(&Sensor::Imu);
        let decoder = Decoder::new(config.lidar_calibration()?);
        let lidar = udp::Listener::bind("lidar.listen", config.lidar.listen)?;
        let position = config.lidar.position_address().and_then(|address| {
            udp::Listener::bind("lidar.position_listen", address).inspect_err(|error| tracing::warn!("{error}")).ok()
        });
        let imu = config
            .imu
            .listen
            .filter(|_| with_imu)
            .map(|address| udp::Listener::bind("imu.listen", address))
            .transpose()?;
        let serial = config.imu.serial.clone().filter(|_| with_imu);
        let clients = clients::Clients::open(&config.output)?;
        let writer = config.log.dir.as_ref().map(|dir| RecordingWriter::start_run(dir, now(), config)).transpose()?;

        let estimator = Estimator::new(config, imu.is_some() || serial.is_some());
        let (shared, failures) = Shared::new(estimator.estimate());
        let addresses =
            Addresses { lidar: lidar.address, imu: imu.as_ref().map(|imu| imu.address), poses: clients.address };
        let mut daemon = Self { addresses, failures, shared, threads: Vec::new() };
        let (packets, packets_in) = queue::bounded(PACKET_QUEUE, &daemon.shared.dropped.packets);
        let (measurements, measurements_in) = queue::bounded(MEASUREMENT_QUEUE, &daemon.shared.dropped.measurements);
        let (log, log_in) = queue::bounded(LOG_QUEUE, &daemon.shared.dropped.log_records);
        let log = writer.is_some().then_some(log);
        let (pool, matchers) = pool::Pool::new(config.odometry.matchers, match_delay);

        if let Some(writer) = writer {
            daemon.spawn("log", move |_| log_writer::run(writer, &log_in))?;
        }
        for matcher in matchers {
            daemon.spawn("matcher", move |_| matcher.run())?;
        }
        let (rate_hz, imu_log) = (config.output.rate_hz, log.clone());
        daemon.spawn("odometry", move |shared| {
            odometry::run(shared, estimator, pool, &measurements_in, imu_log.as_ref())
        })?;
        daemon.spawn("publisher", move |shared| publisher::run(shared, clients, rate_hz))?;
        if let Some(socket) = imu {
            let out = imu_reader::Outlet::new(measurements.clone());
            daemon.spawn("imu", move |shared| imu_reader::run(shared, socket, out))?;
        }
        if let Some(path) = serial {
            let (imu, out) = (config.imu.clone(), imu_reader::Outlet::new(measurements.clone()));
            daemon.spawn("imu", move |shared| xsens_reader::run(shared, &path, &imu, out))?;
        }
        daemon
            .spawn("decoder", move |shared| decoder::run(shared, decoder, &packets_in, &measurements, log.as_ref()))?;
        for socket in position.into_iter().chain([lidar]) {
            let packets = packets.clone();
            daemon.spawn("lidar", move |shared| lidar_reader::run(shared, socket, &packets))?;
        }
        Ok(daemon)
    }

    fn spawn(&mut self, name: &str, work: impl FnOnce(&Shared) + Send + 'static) -> Result<()> {
        let shared = self.shared.clone();
        let thread = std::thread::Builder::new().name(name.into()).spawn(move || work(&shared));
        self.threads.push(thread.map_err(|cause| {
            Error::System(format!("the {name} thread cannot start: {cause}. Raise the limit on tasks"))
        })?);
        Ok(())
    }

    /// Each kind of loss so far, with its count.
    pub fn losses(&self) -> Vec<(&'static str, u64)> {
        self.shared.losses()
    }

    pub fn state(&self) -> crate::estimator::State {
        self.shared.estimate.load().state_at(now())
    }

    pub fn counters(&self) -> Counters {
        **self.shared.counters.load()
    }
}

/// The readers stop, and each later thread ends when its queue has drained, so the log is complete.
impl Drop for Daemon {
    fn drop(&mut self) {
        self.shared.stop();
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
