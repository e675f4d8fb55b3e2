//! The live driver of the estimator: threads and sockets.
//!
//! ```text
//! UDP reader ──► decoder ─┐             ┌─► matchers, feature tracker
//! IMU reader ─────────────┼─► odometry ◄┘
//! camera reader ──────────┘      │ latest estimate
//!      │                         ├─► publisher ─► clients, autopilot
//!      └─► log writer            └─► mapper ─► where the map pose lies
//! ```
//!
//! Every queue is bounded. When one is full its sender drops the new item and counts it, so nothing slow can hold
//! up a reader or the publisher.

mod autopilot;
mod camera_reader;
mod clients;
mod decoder;
mod http;
mod imu_reader;
mod lidar_reader;
mod log_writer;
mod mapper;
mod monitor;
mod odometry;
mod outlet;
mod pace;
pub mod player;
mod pool;
mod priority;
mod publisher;
mod queue;
mod shared;
mod sockets;
pub mod status;
mod udp;
mod v4l2_reader;
mod watchdog;
mod xsens_reader;

use std::io::ErrorKind;
use std::net::{TcpListener, UdpSocket};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use camera_reader::FrameOutlet;
use crossbeam_channel::Receiver;
use log_writer::Log;
use outlet::Outlet;
use queue::Queue;
use shared::Shared;
pub use shared::now;
use sockets::{Addresses, Sockets};
use udp::Listener;
use watchdog::Watchdog;

use crate::bias;
use crate::config::{Config, Sensor, Sensors};
use crate::error::{Error, Result};
use crate::estimator::{Counters, Estimator, State};
use crate::mapping::Mapper;
use crate::mapping::point::MapPoint;
use crate::recording::log::LogWriter;
use crate::rig::Monitor;
use crate::sensor::Measurement;
use crate::sensor::velodyne::Decoder;

/// Half a second of the fastest lidar's packets.
const PACKET_QUEUE: usize = 8192;
/// A quarter of a second of an IMU at 2 kHz.
const MEASUREMENT_QUEUE: usize = 512;
/// A disk may stall for ten seconds with an HDL-32E before the log loses a packet.
const LOG_QUEUE: usize = 24_000;
/// The sweeps of the longest search of a map.
const MAPPER_QUEUE: usize = 64;
const MAVLINK_QUEUE: usize = 2;

pub struct Daemon {
    pub addresses: Addresses,
    /// Errors that the daemon cannot go on from.
    pub failures: Receiver<Error>,
    pub watchdog: Watchdog,
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

impl Daemon {
    /// `match_delay` is added to every match, to rehearse a machine that is too slow.
    pub fn start(config: &Config, without: &[Sensor], match_delay: Duration) -> Result<Self> {
        let imu = config.imu.listen.is_some() || config.imu.serial.is_some();
        let camera = config.camera.as_ref().is_some_and(|camera| camera.listen.is_some() || camera.device.is_some());
        let sensors = config.sensors(Sensors { lidar: true, imu, camera }, without)?;
        let decoder = Decoder::new(config.lidar_calibration()?);
        let sockets = Sockets::open(config, sensors)?;
        let estimator = Estimator::new(config, sensors, bias::Model::for_run(config, sensors)?);
        let mapper = Mapper::new(config, false)?;
        let (shared, failures) = Shared::new(estimator.estimate());
        let mut daemon = Self {
            addresses: sockets.addresses(),
            failures,
            watchdog: Watchdog::default(),
            shared,
            threads: Vec::new(),
        };
        priority::lock_memory();

        let log = daemon.start_log(config, sensors)?;
        let (measurements, measurements_in) = queue::bounded(MEASUREMENT_QUEUE, &daemon.shared.queues.measurements);
        let (pool, workers) = pool::Pool::new(config.odometry.matchers, match_delay);
        for worker in workers {
            daemon.spawn(&format!("{:?}", worker.lane).to_lowercase(), move |_| worker.run())?;
        }
        let (refined, refined_in) = queue::bounded(MAPPER_QUEUE, &daemon.shared.queues.mapper);
        daemon.spawn("mapper", move |shared| mapper::run(shared, mapper, &refined_in))?;
        let (monitor, observations) = queue::bounded(MEASUREMENT_QUEUE, &daemon.shared.queues.monitor);
        let watch = Monitor::new(&config.imu);
        daemon.spawn("monitor", move |_| monitor::run(watch, &observations))?;
        let odometry = odometry::Odometry {
            monitor,
            estimator,
            pool,
            measurements: measurements_in,
            log: log.clone(),
            mapper: refined,
        };
        let pulse = daemon.watchdog.pulse();
        daemon.spawn("odometry", move |shared| odometry.run(shared, &pulse))?;
        daemon.start_outputs(config, sockets.clients, sockets.mavlink, &log)?;
        if let Some(listener) = sockets.status {
            let has_page = config.output.page;
            daemon.spawn("http", move |shared| http::run(shared, listener, has_page))?;
        }
        if sensors.imu {
            daemon.start_imu(config, sockets.imu, &measurements)?;
        }
        if sensors.camera {
            daemon.start_camera(config, sockets.camera, &measurements)?;
        }
        if sensors.lidar {
            daemon.start_lidar(decoder, sockets.lidar, measurements, log)?;
        }
        Ok(daemon)
    }

    fn start_log(&mut self, config: &Config, sensors: Sensors) -> Result<Log> {
        let Some(dir) = &config.log.dir else { return Ok(Log(None)) };
        // A full disk may clear, and is no reason to withhold poses.
        std::fs::create_dir_all(dir).or_else(|cause| match cause.kind() {
            ErrorKind::StorageFull => Ok(()),
            _ => Err(Error::unwritable(dir, cause)),
        })?;
        let (records, records_in) = queue::bounded(LOG_QUEUE, &self.shared.queues.log);
        let dir = dir.clone();
        let config = config.clone();
        self.shared.log_synced_at.set(now().0 as u64);
        self.spawn("log", move |shared| {
            log_writer::run(shared, LogWriter::new(&dir, now(), &config, sensors), &records_in)
        })?;
        Ok(Log(Some(records)))
    }

    fn start_outputs(
        &mut self,
        config: &Config,
        clients: clients::Clients,
        udp: Option<UdpSocket>,
        log: &Log,
    ) -> Result<()> {
        let rate_hz = config.output.rate_hz;
        let mavlink = config.output.mavlink.clone();
        let mut autopilot = None;
        if udp.is_some() || mavlink.serial.is_some() {
            let (poses, poses_in) = queue::bounded(MAVLINK_QUEUE, &self.shared.queues.mavlink);
            autopilot = Some((poses, (rate_hz / mavlink.rate_hz).ceil() as u64));
            self.spawn("mavlink", move |shared| autopilot::run(shared, &mavlink, udp.as_ref(), &poses_in))?;
        }
        let publisher = publisher::Publisher { clients, rate_hz, autopilot, log: log.clone() };
        let pulse = self.watchdog.pulse();
        self.spawn("publisher", move |shared| publisher.run(shared, &pulse))
    }

    fn start_imu(
        &mut self,
        config: &Config,
        socket: Option<Listener>,
        measurements: &Queue<Measurement>,
    ) -> Result<()> {
        let imu = config.imu.clone();
        let outlet = Outlet::new(measurements, &config.imu, config.imu.time_offset_s);
        if let Some(socket) = socket {
            let pulse = self.watchdog.pulse();
            return self.spawn("imu", move |shared| imu_reader::run(shared, &pulse, socket, outlet));
        }
        self.spawn("imu", move |shared| {
            xsens_reader::run(shared, &imu.serial.clone().unwrap_or_default(), &imu, outlet)
        })
    }

    fn start_camera(
        &mut self,
        config: &Config,
        listener: Option<TcpListener>,
        measurements: &Queue<Measurement>,
    ) -> Result<()> {
        let camera = config.camera.clone().unwrap_or_default();
        let outlet =
            FrameOutlet { outlet: Outlet::new(measurements, &config.imu, camera.time_offset_s), size: camera.size };
        if let Some(listener) = listener {
            return self.spawn("camera", move |shared| camera_reader::run(shared, &listener, outlet));
        }
        self.spawn("camera", move |shared| v4l2_reader::run(shared, &camera.device.unwrap_or_default(), outlet))?;
        // A silent device blocks its reader for ever, so nobody waits for that thread.
        self.threads.pop();
        Ok(())
    }

    fn start_lidar(
        &mut self,
        decoder: Decoder,
        sockets: Vec<Listener>,
        sweeps: Queue<Measurement>,
        log: Log,
    ) -> Result<()> {
        let (packets, packets_in) = queue::bounded(PACKET_QUEUE, &self.shared.queues.packets);
        let pulse = self.watchdog.pulse();
        self.spawn("decoder", move |shared| decoder::run(shared, &pulse, decoder, &packets_in, &sweeps, &log))?;
        for socket in sockets {
            let packets = packets.clone();
            let pulse = self.watchdog.pulse();
            self.spawn("lidar", move |shared| lidar_reader::run(shared, &pulse, socket, &packets))?;
        }
        Ok(())
    }

    fn spawn(&mut self, name: &str, work: impl FnOnce(&Arc<Shared>) + Send + 'static) -> Result<()> {
        let shared = self.shared.clone();
        let thread = std::thread::Builder::new().name(name.into()).spawn(move || work(&shared));
        self.threads.push(thread.map_err(|cause| {
            Error::System(format!("the {name} thread cannot start: {cause}. Raise the limit on tasks"))
        })?);
        Ok(())
    }

    /// Ends every thread, and says whether the map was saved.
    pub fn stop(self) -> Result<()> {
        let failures = self.failures.clone();
        drop(self);
        failures.try_recv().map_or(Ok(()), Err)
    }

    /// Each kind of loss so far, with its count.
    pub fn losses(&self) -> Vec<(&'static str, u64)> {
        status::losses(&self.shared)
    }

    /// The map around the body, if `output.page` is set.
    pub fn surroundings(&self) -> Arc<Vec<MapPoint>> {
        self.shared.surroundings.load_full()
    }

    /// Since the log last reached the disk.
    pub fn log_age_s(&self) -> f64 {
        status::log_age_s(&self.shared)
    }

    pub fn state(&self) -> State {
        self.shared.estimate.load().0.state_at(now())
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
