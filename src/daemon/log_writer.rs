//! The thread that owns the disk.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::queue::Queue;
use super::shared::Shared;
use crate::recording::log::LogWriter;
use crate::recording::writer::Record;

const SYNC_EVERY: Duration = Duration::from_millis(400);
/// After a failure, records are dropped for this long before the disk is tried again.
const RETRY_AFTER: Duration = Duration::from_secs(5);
/// Frames are large, so they are left out while this many records wait.
const MAX_BACKLOG_FOR_FRAMES: usize = 3000;

/// The way into the log, if there is one.
#[derive(Clone)]
pub struct Log(pub Option<Queue<Record>>);

impl Log {
    pub fn record(&self, record: impl FnOnce() -> Record) {
        let Some(queue) = &self.0 else { return };
        match record() {
            frame @ Record::Frame(_) => queue.offer_below(MAX_BACKLOG_FOR_FRAMES, frame),
            record => queue.offer(record),
        }
    }
}

/// While the log cannot be written its records are dropped and counted, and the poses go on.
pub fn run(shared: &Shared, mut writer: LogWriter, records: &Receiver<Record>) {
    tracing::info!("logging to {}", writer.run.display());
    let mut due = Instant::now() + SYNC_EVERY;
    let mut failed_at = None::<Instant>;
    loop {
        let received = records.recv_deadline(due);
        let is_last = matches!(received, Err(RecvTimeoutError::Disconnected));
        let is_paused = failed_at.is_some_and(|at| at.elapsed() < RETRY_AFTER);
        let mut result = match received {
            Ok(_) if is_paused => {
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
                shared.log_synced_at.set(super::now().0 as u64);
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
