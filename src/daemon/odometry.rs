//! The thread that owns the estimator.

use std::sync::Arc;

use crossbeam_channel::{Receiver, select_biased};

use super::log_writer::Record;
use super::pool::Pool;
use super::priority;
use super::queue::Queue;
use super::shared::Shared;
use crate::estimator::{Estimator, Event};
use crate::sensor::Measurement;

pub fn run(
    shared: &Shared,
    mut estimator: Estimator,
    mut pool: Pool,
    measurements: &Receiver<Measurement>,
    log: Option<&Queue<Record>>,
) {
    priority::pin_to_last_core();
    priority::raise("odometry", priority::ODOMETRY);
    loop {
        let event = select_biased! {
            recv(pool.finished) -> finished => finished.map(|(matcher, outcome)| {
                pool.release(matcher);
                Event::Matched(outcome)
            }),
            recv(measurements) -> measurement => measurement.map(Event::Measured),
        };
        let Ok(event) = event else { return };
        if let (Some(log), Event::Measured(Measurement::Imu(sample))) = (log, &event) {
            log.offer(Record::Imu(*sample));
        }
        estimator.handle(event);
        pool.fill(|| estimator.next_job());
        shared.estimate.store(Arc::new(estimator.estimate()));
        shared.counters.store(Arc::new(estimator.counters));
        estimator.take_refined(false);
    }
}
