//! The live driver of the estimator: it wires the threads together.
//!
//! ```text
//! lidar ports ──► decoders ─┐             ┌─► matchers, feature tracker
//! IMU, wheels, GNSS ────────┼─► odometry ◄┘
//! camera source ────────────┘      │ latest estimate
//!                    │             ├─► publisher ─► clients, autopilot
//!                    └─► log ◄─────┴─► mapper ─► where the map pose lies
//! ```
//!
//! Every queue is bounded. When one is full its sender drops the new item and counts it, so nothing slow can hold
//! up a reader or the publisher.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::time::Duration;

use crossbeam_channel::Receiver;

use super::clock::now;
use super::net::{listen, optional};
use super::pipeline::lidars::LiveLidars;
use super::pipeline::log::Log;
use super::pipeline::odometry::OdometryThread;
use super::pipeline::pool::Pool;
use super::pipeline::publisher::Publisher;
use super::pipeline::sensor::LiveSensor;
use super::pipeline::{mapper, priority};
use super::queue;
use super::sinks::mapping::{Keep, Mapping};
use super::sinks::sink::Sinks;
use super::sinks::table::open_outputs;
use super::sources::table::{linked_sensors, open_source};
use super::supervision::hearing::Hearing;
use super::supervision::shared::Shared;
use super::supervision::threads::Threads;
use super::supervision::{aids, http, status};
use crate::drivers::lidar::make::Uncalibrated;
use crate::error::{Error, Result};
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::estimation::odometry::{Counters, State};
use crate::formats::config::Config;
use crate::formats::config::warnings::Warning;

/// Half a second of a lidar, a camera and an IMU at 2 kHz, or all that several lidars have held for their calibrations.
const MEASUREMENT_QUEUE: usize = 1024;

pub struct Daemon {
    pub addresses: Addresses,
    /// Errors that the daemon cannot go on from.
    pub failures: Receiver<Error>,
    threads: Threads,
}

/// Where the sockets were bound, which matters when the config leaves the port to the system.
#[derive(Clone)]
pub struct Addresses {
    pub sensors: BTreeMap<SensorId, SocketAddr>,
    pub status: Option<SocketAddr>,
    pub poses: SocketAddr,
}

impl Daemon {
    /// `match_delay` is added to every match, to rehearse a machine that is too slow.
    pub fn start(config: &Config, without: &[SensorKind], match_delay: Duration) -> Result<Self> {
        let rig = config.choose_rig(&linked_sensors(config), without)?;
        let lidars = LiveLidars::open(config, &rig)?;
        let mut sensors = Vec::new();
        for id in rig.ids() {
            if let Some(source) = open_source(config, id)? {
                sensors.push(LiveSensor { driver: config.driver(id, Uncalibrated::Refuse)?, source });
            }
        }
        let estimator = config.estimator(&rig)?;
        let (shared, failures) = Shared::new(config.clone(), estimator.estimate());
        let mut threads = Threads::new(shared);
        let outputs = open_outputs(&config.output, &mut threads)?;
        let status = optional(listen("output.status", config.output.status));
        let mapping = Mapping::open(config, &rig, Keep::AsNeeded)?;
        let address_of = |sensor: &LiveSensor| Some((sensor.driver.sensor(), sensor.source.describe().address?));
        let addresses = Addresses {
            sensors: sensors.iter().filter_map(address_of).chain(lidars.addresses()).collect(),
            status: status.as_ref().and_then(|listener| listener.local_addr().ok()),
            poses: outputs.address,
        };
        priority::lock_memory();

        let log = Log::start(config, &rig, &mut threads)?;
        let (pool, workers) = Pool::new(config.odometry.matchers, match_delay);
        for worker in workers {
            threads.spawn(&format!("{:?}", worker.lane).to_lowercase(), move |_| worker.run())?;
        }
        let sinks: Sinks = vec![Box::new(log.clone()), Box::new(mapper::start(mapping, &mut threads)?)];
        let (readings, waiting) = queue::bounded(MEASUREMENT_QUEUE, &threads.shared.queues.measurements);
        let odometry = OdometryThread { estimator, pool, readings: waiting, log: log.clone(), sinks };
        let pulse = threads.watchdog.pulse();
        threads.spawn("odometry", move |shared| odometry.run(shared, &pulse))?;
        let publisher = Publisher { sinks: outputs.sinks, rate_hz: config.output.rate_hz, log: log.clone() };
        let pulse = threads.watchdog.pulse();
        threads.spawn("publisher", move |shared| publisher.run(shared, &pulse))?;
        if let Some(listener) = status {
            let has_page = config.output.page;
            threads.spawn("http", move |shared| http::run(shared, listener, has_page))?;
        }
        sensors.into_iter().try_for_each(|sensor| sensor.start(&mut threads, &readings))?;
        lidars.start(&mut threads, &readings, &log)?;
        Ok(Self { addresses, failures, threads })
    }

    /// Ends every thread, and says whether the map was saved.
    pub fn stop(self) -> Result<()> {
        drop(self.threads);
        self.failures.try_recv().map_or(Ok(()), Err)
    }

    /// Whether every thread that a pose depends on has advanced since this was last true.
    pub fn has_advanced(&mut self) -> bool {
        self.threads.watchdog.all_advanced()
    }

    /// Each kind of loss so far, with its count.
    pub fn losses(&self) -> Vec<(String, u64)> {
        status::losses(&self.threads.shared)
    }

    pub fn hearing(&self, aid: SensorId) -> Hearing {
        aids::hearing(&self.threads.shared, aid, now())
    }

    /// What is wrong with the rig, as far as is known now.
    pub fn warnings(&self) -> Vec<Warning> {
        let shared = &self.threads.shared;
        shared.config.warnings(&shared.calibration.load())
    }

    /// The map around the body, if `output.page` is set.
    pub fn surroundings(&self) -> Vec<MapPoint> {
        self.threads.shared.surroundings.read().clone()
    }

    /// Since the log last reached the disk.
    pub fn log_age_s(&self) -> f64 {
        self.threads.shared.log_age_s()
    }

    pub fn state(&self) -> State {
        self.threads.shared.state()
    }

    pub fn counters(&self) -> Counters {
        **self.threads.shared.counters.load()
    }
}

impl Display for Addresses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.sensors.iter().try_for_each(|(id, address)| write!(f, "{} on {address}, ", id.noun()))?;
        self.status.iter().try_for_each(|address| write!(f, "status on {address}, "))?;
        write!(f, "poses on {}", self.poses)
    }
}
