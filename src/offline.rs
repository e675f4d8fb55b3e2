//! Drives the estimator from a recording, as fast as it goes.

use crate::config::Config;
use crate::error::Result;
use crate::estimator::{Estimator, Event};
use crate::math::{Pose, Time};
use crate::output::{PoseMessage, Stream};
use crate::sensor::Measurement;

/// Across a longer silence of every sensor the stream pauses too, so a clock step cannot fill a disk with poses.
const MAX_SILENCE_S: f64 = 10.0;

/// Where a replay's results go.
pub trait Sink {
    fn refined(&mut self, time: Time, pose: &Pose) -> Result<()>;
    fn published(&mut self, message: &PoseMessage) -> Result<()>;
}

/// Every match is finished before the next measurement, so the result does not depend on any thread's speed.
pub struct Replay {
    pub estimator: Estimator,
    stream: Stream,
    period_s: f64,
    next_tick: Option<Time>,
}

impl Replay {
    pub fn new(config: &Config, expects_imu: bool) -> Self {
        Self {
            estimator: Estimator::new(config, expects_imu),
            stream: Stream::default(),
            period_s: config.output.rate_hz.recip(),
            next_tick: None,
        }
    }

    pub fn feed(&mut self, measurement: Measurement, sink: &mut impl Sink) -> Result<()> {
        self.publish_before(measurement.time(), sink)?;
        self.estimator.handle(Event::Measured(measurement));
        while let Some(job) = self.estimator.next_job() {
            self.estimator.handle(Event::Matched(job.run()));
        }
        self.estimator.take_refined(false).iter().try_for_each(|(time, pose)| sink.refined(*time, pose))
    }

    pub fn finish(&mut self, sink: &mut impl Sink) -> Result<()> {
        self.estimator.take_refined(true).iter().try_for_each(|(time, pose)| sink.refined(*time, pose))
    }

    fn publish_before(&mut self, time: Time, sink: &mut impl Sink) -> Result<()> {
        let mut tick = self.next_tick.filter(|tick| time.since(*tick).abs() < MAX_SILENCE_S).unwrap_or(time);
        let estimate = self.estimator.estimate();
        while tick < time {
            if estimate.body.is_some() {
                sink.published(&self.stream.tick(&estimate, tick))?;
            }
            tick = tick.plus(self.period_s);
        }
        self.next_tick = Some(tick);
        Ok(())
    }
}
