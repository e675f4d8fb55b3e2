//! Drives the estimator from a recording, as fast as it goes.

use std::collections::{BTreeMap, VecDeque};

use crate::bias;
use crate::config::{Config, Sensors};
use crate::error::Result;
use crate::estimator::{Estimate, Estimator, Event, Job, Refined};
use crate::math::Time;
use crate::output::{PoseMessage, Stream};
use crate::recording::{Recording, Step};
use crate::rig::Monitor;
use crate::sensor::Measurement;

/// Across a longer silence of every sensor the stream pauses too, so a clock step cannot fill a disk with poses.
const MAX_SILENCE_S: f64 = 10.0;
/// A logged tick may rest on an estimate this many events old.
const RECENT_ESTIMATES: usize = 256;

/// Batches of steps that may be read ahead, each ending with a sweep or a frame.
const READ_AHEAD: usize = 3;
const BATCH: usize = 256;

/// Where a replay's results go.
pub trait Sink {
    fn refined(&mut self, refined: Refined) -> Result<()>;

    fn measured(&mut self, _: &Measurement) {}

    fn published(&mut self, _: &PoseMessage) -> Result<()> {
        Ok(())
    }
}

impl Sink for Monitor {
    fn refined(&mut self, refined: Refined) -> Result<()> {
        self.pose(&refined);
        Ok(())
    }

    fn measured(&mut self, measurement: &Measurement) {
        if let Measurement::Imu(sample) = measurement {
            self.sample(sample);
        }
    }
}

/// Jobs finish where a live run's log says that they did, and otherwise before the next measurement. Either way the
/// result does not depend on any thread's speed.
pub struct Replay {
    pub estimator: Estimator,
    stream: Stream,
    period_s: f64,
    next_tick: Option<Time>,
    unfinished: BTreeMap<u64, Job>,
    /// The estimate after each of the last logged events, and how many of those there have been.
    recent: VecDeque<Estimate>,
    events: u64,
    is_out_of_step: bool,
}

impl Replay {
    pub fn new(config: &Config, sensors: Sensors) -> Result<Self> {
        let estimator = Estimator::new(config, sensors, bias::Model::for_run(config, sensors)?);
        Ok(Self {
            recent: [estimator.estimate()].into(),
            estimator,
            stream: Stream::default(),
            period_s: config.output.rate_hz.recip(),
            next_tick: None,
            unfinished: BTreeMap::new(),
            events: 0,
            is_out_of_step: false,
        })
    }

    /// The whole recording. It is read and decoded on a second thread. `progress` is told the share that is done.
    pub fn run(&mut self, recording: &mut Recording, sink: &mut impl Sink, progress: impl Fn(f64)) -> Result<()> {
        std::thread::scope(|scope| {
            let (sender, batches) = crossbeam_channel::bounded(READ_AHEAD);
            scope.spawn(move || {
                let mut batch = Vec::new();
                while let Some(step) = recording.step().transpose() {
                    let is_light = matches!(
                        step,
                        Ok(Step::Timed(Measurement::Imu(_))
                            | Step::Logged(Measurement::Imu(_))
                            | Step::Finished(_)
                            | Step::Tick(..))
                    );
                    batch.push(step);
                    if (!is_light || batch.len() == BATCH)
                        && sender.send((std::mem::take(&mut batch), recording.progress())).is_err()
                    {
                        return;
                    }
                }
                let _ = sender.send((batch, 1.0));
            });
            batches.into_iter().try_for_each(|(batch, share)| {
                progress(share);
                batch.into_iter().try_for_each(|step| self.take(step?, sink))
            })
        })?;
        self.finish(sink)
    }

    fn take(&mut self, step: Step, sink: &mut impl Sink) -> Result<()> {
        match step {
            Step::Timed(measurement) => return self.feed(measurement, sink),
            Step::Logged(measurement) if self.is_out_of_step => return self.feed(measurement, sink),
            _ if self.is_out_of_step => {}
            Step::Logged(measurement) => {
                sink.measured(&measurement);
                self.handle_logged(Event::Measured(measurement));
            }
            Step::Finished(id) => match self.unfinished.remove(&id) {
                Some(job) => self.handle_logged(Event::Finished(job.run())),
                None => {
                    tracing::warn!(
                        "the log names work that this replay has not issued, so from there on it is close but not exact"
                    );
                    self.is_out_of_step = true;
                }
            },
            Step::Tick(time, events) => {
                let age = (self.events.saturating_sub(events) as usize).min(self.recent.len() - 1);
                let estimate = &self.recent[self.recent.len() - 1 - age];
                let message = self.stream.tick(estimate, time);
                estimate.body.iter().try_for_each(|_| sink.published(&message))?;
            }
        }
        self.pass_on(false, sink)
    }

    pub fn feed(&mut self, measurement: Measurement, sink: &mut impl Sink) -> Result<()> {
        self.publish_before(measurement.time(), sink)?;
        sink.measured(&measurement);
        self.estimator.handle(Event::Measured(measurement));
        while let Some(job) = self.unfinished.pop_first().map(|(_, job)| job).or_else(|| self.estimator.next_job()) {
            self.estimator.handle(Event::Finished(job.run()));
        }
        self.pass_on(false, sink)
    }

    pub fn finish(&mut self, sink: &mut impl Sink) -> Result<()> {
        self.pass_on(true, sink)
    }

    fn handle_logged(&mut self, event: Event) {
        self.estimator.handle(event);
        self.unfinished.extend(std::iter::from_fn(|| self.estimator.next_job()).map(|job| (job.id, job)));
        self.recent.push_back(self.estimator.estimate());
        self.recent.drain(..self.recent.len().saturating_sub(RECENT_ESTIMATES));
        self.events += 1;
    }

    fn pass_on(&mut self, last: bool, sink: &mut impl Sink) -> Result<()> {
        self.estimator.check()?;
        self.estimator.take_refined(last).into_iter().try_for_each(|refined| sink.refined(refined))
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
