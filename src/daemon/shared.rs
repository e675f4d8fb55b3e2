//! What the threads share: immutable snapshots and counters. Nothing here takes a lock.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use arc_swap::ArcSwap;
use crossbeam_channel::{Receiver, Sender};

use crate::error::Error;
use crate::estimator::{Counters, Estimate};
use crate::math::Time;
use crate::sensor::velodyne::LidarStats;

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

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
pub struct Dropped {
    pub packets: Counter,
    pub measurements: Counter,
    pub log_records: Counter,
    pub imu_messages: Counter,
    pub client_poses: Counter,
}

pub struct Shared {
    pub estimate: ArcSwap<Estimate>,
    pub counters: ArcSwap<Counters>,
    pub lidar: ArcSwap<LidarStats>,
    pub dropped: Dropped,
    stopping: AtomicBool,
    failures: Sender<Error>,
}

impl Shared {
    pub fn new(estimate: Estimate) -> (Arc<Self>, Receiver<Error>) {
        let (failures, failures_in) = crossbeam_channel::bounded(1);
        let shared = Self {
            estimate: ArcSwap::from_pointee(estimate),
            counters: ArcSwap::default(),
            lidar: ArcSwap::default(),
            dropped: Dropped::default(),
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

    pub fn losses(&self) -> Vec<(&'static str, u64)> {
        let (lidar, dropped) = (self.lidar.load(), &self.dropped);
        vec![
            ("malformed lidar packets skipped", lidar.malformed_packets),
            ("packets from a second lidar skipped", lidar.foreign_packets),
            ("malformed IMU messages skipped", dropped.imu_messages.get()),
            ("packets dropped because the decoder fell behind", dropped.packets.get()),
            ("measurements dropped because the odometry fell behind", dropped.measurements.get()),
            ("sweeps dropped because the matchers fell behind", self.counters.load().dropped_sweeps),
            ("records left out of the log because the disk fell behind", dropped.log_records.get()),
        ]
    }
}
