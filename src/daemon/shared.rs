//! What the threads share: immutable snapshots and counters. Nothing here takes a lock.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use arc_swap::ArcSwap;
use crossbeam_channel::{Receiver, Sender};

use super::pace::Pace;
use super::queue::Gauge;
use crate::error::Error;
use crate::estimator::{Counters, Estimate};
use crate::mapping::Placement;
use crate::mapping::point::MapPoint;
use crate::math::Time;
use crate::sensor::velodyne::LidarStats;

const RETRY: Duration = Duration::from_millis(200);

/// The host's real-time clock.
pub fn now() -> Time {
    Time(SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_nanos() as i64))
}

#[derive(Clone, Default)]
pub struct Counter(Arc<AtomicU64>);

impl Counter {
    pub fn add(&self, count: u64) {
        self.0.fetch_add(count, Ordering::Relaxed);
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, Ordering::Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
pub struct Queues {
    pub packets: Gauge,
    pub measurements: Gauge,
    pub log: Gauge,
    pub mapper: Gauge,
    pub monitor: Gauge,
    pub mavlink: Gauge,
}

/// What became of the IMU's or the camera's messages.
#[derive(Default)]
pub struct Inlet {
    pub malformed: Counter,
    pub stale: Counter,
    pub foreign: Counter,
    pub clock_steps: Counter,
    /// The bits of an `f64`.
    pub clock_skew_ppm: Counter,
}

pub struct Shared {
    /// With the number of events that led to it.
    pub estimate: ArcSwap<(Estimate, u64)>,
    pub counters: ArcSwap<Counters>,
    pub pace: ArcSwap<Pace>,
    pub lidar: ArcSwap<LidarStats>,
    pub placement: ArcSwap<Placement>,
    /// For the live page, in the odometry's world.
    pub surroundings: ArcSwap<Vec<MapPoint>>,
    pub imu: Inlet,
    pub camera: Inlet,
    pub queues: Queues,
    pub poses: Counter,
    pub clients: Counter,
    pub skipped_poses: Counter,
    /// In nanoseconds. Zero with no log.
    pub log_synced_at: Counter,
    stopping: AtomicBool,
    failures: Sender<Error>,
}

impl Shared {
    pub fn new(estimate: Estimate) -> (Arc<Self>, Receiver<Error>) {
        let (failures, failures_in) = crossbeam_channel::bounded(1);
        let shared = Self {
            estimate: ArcSwap::from_pointee((estimate, 0)),
            counters: ArcSwap::default(),
            pace: ArcSwap::default(),
            lidar: ArcSwap::default(),
            placement: ArcSwap::default(),
            surroundings: ArcSwap::default(),
            imu: Inlet::default(),
            camera: Inlet::default(),
            queues: Queues::default(),
            poses: Counter::default(),
            clients: Counter::default(),
            skipped_poses: Counter::default(),
            log_synced_at: Counter::default(),
            stopping: AtomicBool::new(false),
            failures,
        };
        (Arc::new(shared), failures_in)
    }

    pub fn is_running(&self) -> bool {
        !self.stopping.load(Ordering::Relaxed)
    }

    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
    }

    /// The first failure is the one that is reported.
    pub fn fail(&self, error: Error) {
        let _ = self.failures.try_send(error);
    }

    /// Serves a device again whenever it fails, until the daemon stops. Each new cause is reported once.
    pub fn keep_trying(&self, subject: &str, mend: &str, mut serve: impl FnMut() -> std::io::Result<()>) {
        let mut reported = String::new();
        while self.is_running() {
            if let Err(cause) = serve()
                && self.is_running()
            {
                if std::mem::replace(&mut reported, cause.to_string()) != reported {
                    tracing::warn!("{subject}: {cause}. {mend}; trying again");
                }
                std::thread::sleep(RETRY);
            }
        }
    }
}
