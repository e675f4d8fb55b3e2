//! All that depends on the rig: the sensors' threads, the odometry, the log and the mapper.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::lidars::LiveLidars;
use super::log::Log;
use super::mapper;
use super::odometry::OdometryThread;
use super::pool::Pool;
use super::sensor::LiveSensor;
use crate::drivers::lidar::make::Uncalibrated;
use crate::error::Result;
use crate::estimation::measurement::{Rig, SensorId, SensorKind};
use crate::estimation::odometry::Estimator;
use crate::formats::config::Config;
use crate::formats::map::reader::MapFile;
use crate::runtime::queue;
use crate::runtime::ros2::link::Ros;
use crate::runtime::ros2::{map, points};
use crate::runtime::sinks::mapping::{Keep, Mapping};
use crate::runtime::sinks::sink::Sinks;
use crate::runtime::sources::source::Source;
use crate::runtime::sources::table::{linked_sensors, open_source};
use crate::runtime::sources::topic::TopicSource;
use crate::runtime::supervision::threads::Threads;

/// Half a second of a lidar, a camera and an IMU at 2 kHz, or all that several lidars have held for their calibrations.
const MEASUREMENT_QUEUE: usize = 1024;

/// What an assembly is made from, besides the config.
pub struct Plan {
    pub without: Vec<SensorKind>,
    /// It is added to every match, to rehearse a machine that is too slow.
    pub match_delay: Duration,
    pub log: Log,
    pub prior: Option<Arc<MapFile>>,
    pub ros: Option<Ros>,
    pub topics: BTreeMap<SensorId, TopicSource>,
}

/// Its sockets are bound, and none of its threads runs yet.
pub struct Assembly {
    pub estimator: Estimator,
    config: Config,
    plan: Plan,
    rig: Rig,
    lidars: LiveLidars,
    sensors: Vec<LiveSensor>,
}

impl Assembly {
    pub fn open(config: &Config, mut plan: Plan) -> Result<Self> {
        let rig = config.choose_rig(&linked_sensors(config), &plan.without)?;
        let lidars = LiveLidars::open(config, &rig)?;
        let mut sensors = Vec::new();
        for id in rig.ids() {
            let source = match plan.topics.remove(&id) {
                Some(topic) => Some(Box::new(topic) as Box<dyn Source>),
                None => open_source(config, id)?,
            };
            if let Some(source) = source {
                sensors.push(LiveSensor { driver: config.driver(id, Uncalibrated::Refuse)?, source });
            }
        }
        Ok(Self { estimator: config.estimator(&rig)?, config: config.clone(), plan, rig, lidars, sensors })
    }

    pub fn addresses(&self) -> BTreeMap<SensorId, SocketAddr> {
        let address_of = |sensor: &LiveSensor| Some((sensor.driver.sensor(), sensor.source.describe().address?));
        self.sensors.iter().filter_map(address_of).chain(self.lidars.addresses()).collect()
    }

    pub fn start(self, threads: &mut Threads) -> Result<()> {
        let Self { estimator, config, plan: Plan { match_delay, log, prior, ros, .. }, rig, lidars, sensors } = self;
        let mapping = Mapping::with_prior(prior.clone(), &config, &rig, Keep::AsNeeded)?;
        log.start(&config, &rig, threads)?;
        let (pool, workers) = Pool::new(config.odometry.matchers, match_delay);
        for worker in workers {
            threads.spawn(&format!("{:?}", worker.lane).to_lowercase(), move |_| worker.run())?;
        }
        let stacks = ros.as_ref().map(|ros| map::start(ros, prior, threads)).transpose()?.flatten();
        let mut sinks: Sinks = vec![Box::new(log.clone()), Box::new(mapper::start(mapping, stacks, threads)?)];
        if let Some(points) = ros.as_ref().map(|ros| points::start(ros, threads)).transpose()?.flatten() {
            sinks.push(Box::new(points));
        }
        let (readings, waiting) = queue::bounded(MEASUREMENT_QUEUE, &threads.shared.queues.measurements);
        let odometry = OdometryThread { estimator, pool, readings: waiting, log: log.clone(), sinks };
        let pulse = threads.watchdog.pulse();
        threads.spawn("odometry", move |shared| odometry.run(shared, &pulse))?;
        sensors.into_iter().try_for_each(|sensor| sensor.start(threads, &readings, &log))?;
        lidars.start(threads, &readings, &log)
    }
}
