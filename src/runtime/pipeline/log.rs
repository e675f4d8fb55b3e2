//! The thread that owns the disk.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};

use crate::error::{Error, Result};
use crate::estimation::math::TimedPose;
use crate::estimation::measurement::{Point, PointBatch, Reading, Rig};
use crate::estimation::odometry::Refined;
use crate::formats::config::Config;
use crate::formats::log::part::Record;
use crate::formats::log::writer::LogWriter;
use crate::runtime::clock::now;
use crate::runtime::queue::{self, Queue};
use crate::runtime::sinks::sink::Sink;
use crate::runtime::supervision::shared::Shared;
use crate::runtime::supervision::threads::Threads;

/// A disk may stall for ten seconds with an HDL-32E before the log loses a packet.
const QUEUE: usize = 24_000;
const SYNC_EVERY: Duration = Duration::from_millis(400);
/// After a failure, records are dropped for this long before the disk is tried again.
const RETRY_AFTER: Duration = Duration::from_secs(5);
/// Frames are large, so they are left out while this many records wait.
const MAX_BACKLOG_FOR_FRAMES: usize = 3000;
/// And so are long datagrams, while as many records wait as would take this much at their length, and sweeps while
/// those that wait do.
const MAX_BACKLOG_BYTES: usize = 200 << 20;

/// The way into the log. Until that has been started, and if there is none, it takes nothing.
#[derive(Clone, Default)]
pub struct Log {
    queue: Arc<OnceLock<Queue<Record>>>,
    /// Of the sweeps that wait.
    sweep_bytes: Arc<AtomicUsize>,
}

impl Log {
    pub fn start(&self, config: &Config, rig: &Rig, threads: &mut Threads) -> Result<()> {
        let Some(dir) = config.log.dir.clone() else { return Ok(()) };
        // A full disk may clear, and is no reason to withhold poses.
        std::fs::create_dir_all(&dir).or_else(|cause| match cause.kind() {
            ErrorKind::StorageFull => Ok(()),
            _ => Err(Error::unwritable(&dir, cause)),
        })?;
        let (queue, records) = queue::bounded(QUEUE, &threads.shared.queues.log);
        let config = config.clone();
        let rig = rig.clone();
        *threads.shared.log_synced_at.lock() = Some(Instant::now());
        let sweep_bytes = self.sweep_bytes.clone();
        threads.spawn("log", move |shared| {
            write(shared, LogWriter::new(&dir, now(), &config, &rig), &records, &sweep_bytes)
        })?;
        self.queue.get_or_init(|| queue);
        Ok(())
    }

    pub fn record(&self, record: impl FnOnce() -> Record) {
        let Some(queue) = self.queue.get() else { return };
        match record() {
            frame @ Record::Frame(..) => queue.offer_below(MAX_BACKLOG_FOR_FRAMES, frame),
            Record::Packet(lidar, packet) => {
                queue.offer_below(MAX_BACKLOG_BYTES / packet.payload.len().max(1), Record::Packet(lidar, packet))
            }
            Record::Sweep(lidar, batch) => {
                let bytes = bytes_of(&batch);
                let has_room = self.sweep_bytes.fetch_add(bytes, Ordering::Relaxed) < MAX_BACKLOG_BYTES;
                let is_taken = queue.offer_below(if has_room { usize::MAX } else { 0 }, Record::Sweep(lidar, batch));
                if !is_taken {
                    self.sweep_bytes.fetch_sub(bytes, Ordering::Relaxed);
                }
                is_taken
            }
            record => queue.offer(record),
        };
    }
}

fn bytes_of(batch: &PointBatch) -> usize {
    batch.points.len() * size_of::<Point>()
}

impl Sink for Log {
    fn measured(&mut self, reading: &Reading) {
        if let Some(record) = Record::of(reading.sensor, &reading.measurement) {
            self.record(|| record);
        }
    }

    fn refined(&mut self, refined: &Refined) -> Result<()> {
        self.record(|| Record::Pose(TimedPose { time: refined.time, pose: refined.world_from_body }));
        Ok(())
    }
}

/// While the log cannot be written its records are dropped and counted, and the poses go on.
fn write(shared: &Shared, mut writer: LogWriter, records: &Receiver<Record>, sweep_bytes: &AtomicUsize) {
    tracing::info!("logging to {}", writer.run.display());
    let mut due = Instant::now() + SYNC_EVERY;
    let mut failed_at = None::<Instant>;
    loop {
        let received = records.recv_deadline(due);
        if let Ok(Record::Sweep(_, batch)) = &received {
            sweep_bytes.fetch_sub(bytes_of(batch), Ordering::Relaxed);
        }
        let is_last = matches!(received, Err(RecvTimeoutError::Disconnected));
        let is_paused = failed_at.is_some_and(|at| at.elapsed() < RETRY_AFTER);
        let mut result = match received {
            Ok(record) if is_paused => {
                writer.remember(&record);
                shared.queues.log.dropped.add(1);
                Ok(())
            }
            Ok(record) => writer.write(&record),
            Err(_) => Ok(()),
        };
        if is_last || Instant::now() >= due {
            due = Instant::now() + SYNC_EVERY;
            result = result.and_then(|()| writer.sync());
            if result.is_ok() && !is_paused {
                *shared.log_synced_at.lock() = Some(Instant::now());
                failed_at.take().inspect(|_| tracing::info!("logging again"));
            }
        }
        if let Err(cause) = result
            && failed_at.replace(Instant::now()).is_none()
        {
            tracing::error!(
                "{}: cannot be written: {cause}. Free some space, or lower log.quota_mb",
                writer.run.display()
            );
        }
        if is_last {
            return;
        }
    }
}
