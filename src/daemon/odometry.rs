//! The thread that owns the estimator.

use std::sync::Arc;

use crossbeam_channel::{Receiver, select_biased};

use super::log_writer::Log;
use super::monitor::Observation;
use super::pace::PaceMeter;
use super::pool::Pool;
use super::priority;
use super::queue::Queue;
use super::shared::Shared;
use super::watchdog::Pulse;
use crate::estimator::{Estimator, Event, Refined};
use crate::recording::journal::Entry;
use crate::recording::writer::Record;
use crate::sensor::Measurement;

/// Longer than any reader waits, so that silence after a stop means that all have passed on what they had.
const IDLE: std::time::Duration = std::time::Duration::from_millis(150);

pub struct Odometry {
    pub estimator: Estimator,
    pub pool: Pool,
    pub measurements: Receiver<Measurement>,
    pub log: Log,
    pub mapper: Queue<Refined>,
    pub monitor: Queue<Observation>,
}

impl Odometry {
    pub fn run(mut self, shared: &Shared, pulse: &Pulse) {
        priority::pin_to_last_core();
        priority::raise("odometry", priority::ODOMETRY);
        let mut events = 0;
        let mut meter = PaceMeter::new();
        while let Ok(event) = self.next_event() {
            if !self.pool.is_stuck() {
                pulse.beat();
            }
            meter.read(shared.poses.get()).inspect(|pace| shared.pace.store(Arc::new(*pace)));
            let Some(event) = event else { if shared.is_running() { continue } else { break } };
            self.record(&event, &mut meter);
            self.estimator.handle(event);
            self.estimator.check().unwrap_or_else(|error| shared.fail(error));
            self.pool.fill(std::iter::from_fn(|| self.estimator.next_job()));
            let estimate = self.estimator.estimate();
            meter.corrected_until(estimate.health.aided_at);
            events += 1;
            shared.estimate.store(Arc::new((estimate, events)));
            shared.counters.store(Arc::new(self.estimator.counters));
            self.pass_on(false);
        }
        self.pass_on(true);
    }

    /// `None` after a short silence, and an error once the readers have gone.
    fn next_event(&mut self) -> Result<Option<Event>, crossbeam_channel::RecvError> {
        select_biased! {
            recv(self.pool.finished) -> finished => finished.map(|(worker, outcome)| {
                self.pool.release(worker);
                Some(Event::Finished(outcome))
            }),
            recv(self.measurements) -> measurement => measurement.map(|measurement| Some(Event::Measured(measurement))),
            default(IDLE) => Ok(None),
        }
    }

    /// The journal is written here, since only this thread knows the order of events.
    fn record(&self, event: &Event, meter: &mut PaceMeter) {
        let entry = match event {
            Event::Finished(outcome) => Entry::Finished(outcome.id),
            Event::Measured(measurement) => {
                match measurement {
                    Measurement::Imu(sample) => {
                        self.log.record(|| Record::Imu(*sample));
                        self.monitor.offer(Observation::Sample(*sample));
                    }
                    Measurement::Frame(frame) => self.log.record(|| Record::Frame(frame.clone())),
                    Measurement::Sweep(_) => {}
                }
                meter.count(measurement.sensor());
                Entry::Measured(measurement.sensor(), measurement.time())
            }
        };
        self.log.record(|| Record::Event(entry));
    }

    fn pass_on(&mut self, last: bool) {
        for refined in self.estimator.take_refined(last) {
            self.log.record(|| Record::Pose(refined.time, refined.world_from_body));
            self.monitor.offer(Observation::Pose(Refined { view: None, ..refined }));
            self.mapper.offer(refined);
        }
    }
}
