//! The live driver of the estimator: it wires the threads together.
//!
//! ```text
//! lidar ports ──► decoders ─┐             ┌─► matchers, feature tracker
//! IMU, wheels, GNSS ────────┼─► odometry ◄┘
//! camera source ────────────┘      │ latest estimate
//!                    │             ├─► publisher ─► clients, autopilot, ROS 2, live page
//!                    └─► log ◄─────┴─► mapper ─► where the map pose lies
//! ```
//!
//! Every queue is bounded. When one is full its sender drops the new item and counts it, so nothing slow can hold
//! up a reader or the publisher.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Receiver;

use super::clock::now;
use super::net::{listen, optional};
use super::pipeline::assembly::{Assembly, Plan};
use super::pipeline::log::Log;
use super::pipeline::priority;
use super::pipeline::publisher::Publisher;
use super::ros2::attendance::Attendance;
use super::ros2::link::Ros;
use super::sinks::mapping::Mapping;
use super::sinks::table::open_outputs;
use super::sources::table::linked_sensors;
use super::sources::topic::TopicSource;
use super::supervision::hearing::Hearing;
use super::supervision::history::History;
use super::supervision::shared::{Latest, Shared};
use super::supervision::threads::Threads;
use super::supervision::{aids, http, status};
use crate::error::{Error, Result};
use crate::estimation::calibration::report::Calibration;
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::estimation::odometry::{Counters, Estimate, State};
use crate::formats::config::warnings::Warning;
use crate::formats::config::{Config, Setting};

pub struct Daemon {
    pub addresses: Addresses,
    /// Errors that the daemon cannot go on from.
    pub failures: Receiver<Error>,
    ros: Option<Attendance>,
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
        let wanted = config.wanted(&linked_sensors(config), without);
        let ros = config.ros2.as_ref().map(Ros::join).transpose()?;
        let source = |(id, topic)| Some((id, TopicSource::new(ros.as_ref()?, config, id, topic)));
        let topics: BTreeMap<_, _> =
            config.live_topics().into_iter().filter(|(id, _)| wanted.contains(id)).filter_map(source).collect();
        let log = Log::default();
        let prior = Mapping::open_prior(config)?;
        let plan = Plan { without: without.into(), match_delay, log: log.clone(), prior, ros: ros.clone(), topics };
        let (attendance, plan) = match &ros {
            Some(ros) => Attendance::begin(ros, config, &wanted, plan).map(|(own, plan)| (Some(own), plan))?,
            None => (None, Some(plan)),
        };
        let assembly = plan.map(|plan| Assembly::open(config, plan)).transpose()?;

        let mut estimate = assembly.as_ref().map_or_else(Estimate::default, |assembly| assembly.estimator.estimate());
        if assembly.is_none() {
            estimate.sensors = wanted.into();
        }
        let (shared, failures) = Shared::new(config.clone(), estimate);
        let mut threads = Threads::new(shared);
        let mut outputs = open_outputs(config, ros.as_ref(), &mut threads)?;
        let status = optional(listen("output.status", config.output.status));
        let history = config.output.page.then(|| History::follow(&threads.shared, &mut outputs.sinks));
        let addresses = Addresses {
            sensors: assembly.as_ref().map(Assembly::addresses).unwrap_or_default(),
            status: status.as_ref().and_then(|listener| listener.local_addr().ok()),
            poses: outputs.address,
        };
        priority::lock_memory();
        let publisher = Publisher { sinks: outputs.sinks, rate_hz: config.output.rate_hz, log };
        assembly.into_iter().try_for_each(|assembly| assembly.start(&mut threads))?;
        let pulse = threads.watchdog.pulse();
        threads.spawn("publisher", move |shared| publisher.run(shared, &pulse))?;
        if let Some(listener) = status {
            threads.spawn("http", move |shared| http::run(shared, listener, history))?;
        }
        Ok(Self { addresses, failures, ros: attendance, threads })
    }

    /// To be called several times a second. Once the ROS topics have said enough of the rig, `load` is to give the
    /// config anew, on top of what they imply, and the odometry starts.
    pub fn attend(&mut self, load: impl Fn(&[Setting]) -> Result<Config>) -> Result<()> {
        let Some(ros) = &mut self.ros else { return Ok(()) };
        let Some(assembly) = ros.attend(&self.threads.shared, load)? else { return Ok(()) };
        self.addresses.sensors = assembly.addresses();
        self.threads.shared.latest.store(Arc::new(Latest { estimate: assembly.estimator.estimate(), events: 0 }));
        assembly.start(&mut self.threads)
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
        self.threads.shared.warnings()
    }

    pub fn calibration(&self) -> Arc<Calibration> {
        self.threads.shared.calibration.load_full()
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
