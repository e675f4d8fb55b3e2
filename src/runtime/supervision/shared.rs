//! What the threads share. The real-time ones touch only snapshots and counters; the locks are for the slow ones.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use arc_swap::{ArcSwap, ArcSwapOption};
use crossbeam_channel::{Receiver, Sender};
use parking_lot::{Mutex, RwLock};

use super::advice::explain;
use super::counter::Counter;
use super::hearing::News;
use super::pace::Pace;
use crate::drivers::Tally;
use crate::error::Error;
use crate::estimation::calibration::report::Calibration;
use crate::estimation::mapping::placement::Placement;
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::math::Pose;
use crate::estimation::measurement::SensorId;
use crate::estimation::odometry::{Counters, Estimate, PoseMessage, State};
use crate::formats::config::Config;
use crate::formats::config::warnings::Warning;
use crate::runtime::queue::Gauge;

const RETRY: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct Queues {
    pub measurements: Gauge,
    pub log: Gauge,
    pub mapper: Gauge,
    /// From the publisher to the live page's charts.
    pub monitor: Gauge,
    pub mavlink: Gauge,
    pub ros2_poses: Gauge,
    pub ros2_points: Gauge,
}

#[derive(Default)]
pub struct SensorStatus {
    pub tally: ArcSwap<Tally>,
    /// Kept for aids only.
    pub news: ArcSwap<News>,
    /// On the way to its decoder, if that has a thread of its own.
    pub packets: Gauge,
    /// Readings that the odometry's queue had no room for.
    pub dropped: Counter,
    /// How often the device has said that it had more to send than its link carried.
    pub overflows: Counter,
}

pub struct Latest {
    pub estimate: Estimate,
    /// How many events led to it.
    pub events: u64,
}

pub struct Shared {
    /// It changes once, if ROS topics have added mounts to it.
    pub config: ArcSwap<Config>,
    pub latest: ArcSwap<Latest>,
    /// `None` before the first tick.
    pub published: ArcSwapOption<PoseMessage>,
    pub counters: ArcSwap<Counters>,
    pub pace: ArcSwap<Pace>,
    pub calibration: ArcSwap<Calibration>,
    /// Where ROS's static transforms contradict the config.
    pub frame_warnings: ArcSwap<Vec<Warning>>,

    pub placement: ArcSwap<Placement>,
    /// About where the user says that the body is in the prior map, until the mapper takes it.
    pub initial_pose: ArcSwapOption<Pose>,
    /// For the live page, in the odometry's world.
    pub surroundings: RwLock<Vec<MapPoint>>,
    /// Those of the rig, and the first of each kind.
    pub sensors: BTreeMap<SensorId, Arc<SensorStatus>>,
    pub queues: Queues,
    pub poses: Counter,
    pub clients: Counter,
    pub skipped_poses: Counter,
    /// `None` with no log.
    pub log_synced_at: Mutex<Option<Instant>>,
    stopping: AtomicBool,
    failures: Sender<Error>,
}

impl Shared {
    pub fn new(config: Config, estimate: Estimate) -> (Arc<Self>, Receiver<Error>) {
        let (failures, failures_in) = crossbeam_channel::bounded(1);
        let sensors = SensorId::reported(estimate.sensors.iter().copied());
        let shared = Self {
            latest: ArcSwap::from_pointee(Latest { estimate, events: 0 }),
            published: ArcSwapOption::empty(),
            counters: ArcSwap::default(),
            pace: ArcSwap::default(),
            calibration: ArcSwap::default(),
            frame_warnings: ArcSwap::default(),
            config: ArcSwap::from_pointee(config),
            initial_pose: ArcSwapOption::empty(),

            placement: ArcSwap::default(),
            surroundings: RwLock::default(),
            sensors: sensors.into_iter().map(|id| (id, Arc::default())).collect(),
            queues: Queues::default(),
            poses: Counter::default(),
            clients: Counter::default(),
            skipped_poses: Counter::default(),
            log_synced_at: Mutex::default(),
            stopping: AtomicBool::new(false),
            failures,
        };
        (Arc::new(shared), failures_in)
    }

    /// That of the last published pose.
    pub fn state(&self) -> State {
        self.published.load().as_ref().map_or(State::Initializing, |pose| pose.state)
    }

    /// What is wrong with the rig, as far as is known now.
    pub fn warnings(&self) -> Vec<Warning> {
        [self.config.load().warnings(&self.calibration.load()), self.frame_warnings.load().to_vec()].concat()
    }

    pub fn is_running(&self) -> bool {
        !self.stopping.load(Ordering::Relaxed)
    }

    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
    }

    /// Since the log last reached the disk. Zero with no log.
    pub fn log_age_s(&self) -> f64 {
        self.log_synced_at.lock().map_or(0.0, |synced| synced.elapsed().as_secs_f64())
    }

    /// The first failure is the one that is reported.
    pub fn fail(&self, error: Error) {
        let _ = self.failures.try_send(error);
    }

    /// Calls `serve` until the daemon stops, with a pause after each failure. Each new cause is reported once.
    pub fn keep_trying(&self, subject: &str, mut serve: impl FnMut() -> std::io::Result<()>) {
        let mut reported = String::new();
        while self.is_running() {
            if let Err(cause) = serve()
                && self.is_running()
            {
                let explained = explain(&cause);
                if explained != reported {
                    tracing::warn!("{subject}: {explained}; trying again");
                    reported = explained;
                }
                std::thread::sleep(RETRY);
            }
        }
    }
}
