//! The thread that owns the estimator.

use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvError, select_biased};

use super::log::Log;
use super::pool::{Finished, Pool};
use super::priority;
use crate::error::Result;
use crate::estimation::measurement::Reading;
use crate::estimation::odometry::{Estimator, Event};
use crate::formats::log::journal::Entry;
use crate::formats::log::part::Record;
use crate::runtime::sinks::sink::{Sink, Sinks};
use crate::runtime::supervision::pace::PaceMeter;
use crate::runtime::supervision::shared::{Latest, Shared};
use crate::runtime::supervision::watchdog::Pulse;

/// Longer than any reader waits, so that silence after a stop means that all have passed on what they had.
const IDLE: Duration = Duration::from_millis(150);

pub struct OdometryThread {
    pub estimator: Estimator,
    pub pool: Pool,
    pub readings: Receiver<Reading>,
    /// For the journal, since only this thread knows the order of events.
    pub log: Log,
    /// They take the readings and the refined poses.
    pub sinks: Sinks,
}

impl OdometryThread {
    pub fn run(mut self, shared: &Shared, pulse: &Pulse) {
        priority::pin_to_last_core();
        priority::raise("odometry", priority::ODOMETRY);
        let mut events = 0;
        let mut meter = PaceMeter::default();
        while let Ok(event) = self.next_event() {
            if !self.pool.is_stuck() {
                pulse.beat();
            }
            if let Some(pace) = meter.read(shared.poses.get()) {
                shared.pace.store(Arc::new(pace));
                shared.calibration.store(Arc::new(self.estimator.calibration()));
            }
            let Some(event) = event else { if shared.is_running() { continue } else { break } };
            let entry = match &event {
                Event::Finished(outcome) => Entry::Finished(outcome.id),
                Event::Measured(reading) => {
                    self.sinks.measured(reading);
                    if !reading.is_for_odometry() {
                        continue;
                    }
                    meter.count(reading, self.estimator.built_in_imu());
                    Entry::Measured { sensor: reading.sensor, time: reading.time() }
                }
            };
            self.log.record(|| Record::Event(entry));
            self.estimator.handle(event);
            self.pool.fill(std::iter::from_fn(|| self.estimator.next_job()));
            let estimate = self.estimator.estimate();
            meter.corrected_until(estimate.usage.aided_at);
            events += 1;
            shared.latest.store(Arc::new(Latest { estimate, events }));
            shared.counters.store(Arc::new(self.estimator.counters));
            self.pass_on(false).unwrap_or_else(|error| shared.fail(error));
        }
        self.pass_on(true).unwrap_or_else(|error| shared.fail(error));
    }

    /// `None` after a short silence, and an error once the readers have gone.
    fn next_event(&mut self) -> Result<Option<Event>, RecvError> {
        select_biased! {
            recv(self.pool.finished) -> finished => finished.map(|Finished { worker, outcome }| {
                self.pool.release(worker);
                Some(Event::Finished(outcome))
            }),
            recv(self.readings) -> reading => reading.map(|reading| Some(Event::Measured(reading))),
            default(IDLE) => Ok(None),
        }
    }

    fn pass_on(&mut self, last: bool) -> Result<()> {
        self.estimator.check()?;
        self.estimator.take_refined(last).iter().try_for_each(|refined| self.sinks.refined(refined))
    }
}
