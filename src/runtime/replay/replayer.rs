//! Drives the estimator from a recording, as fast as it goes.

use std::collections::{BTreeMap, VecDeque};

use crate::error::Result;
use crate::estimation::math::Time;
use crate::estimation::measurement::{Measurement, Reading, Rig};
use crate::estimation::odometry::{Estimate, Estimator, Event, Job, Stream};
use crate::formats::config::Config;
use crate::formats::recording::playback::{Playback, Step};
use crate::runtime::sinks::sink::Sink;

/// Across a longer silence of every sensor the stream pauses too, so a clock step cannot fill a disk with poses.
pub const MAX_SILENCE_S: f64 = 10.0;
/// A logged tick may rest on an estimate this many events old.
const RECENT_ESTIMATES: usize = 256;

/// Bundles of steps that may be read ahead, each ending with a sweep or a frame.
const READ_AHEAD: usize = 3;
const MAX_BUNDLE: usize = 256;

/// Jobs finish where a live run's log says that they did, and otherwise before the next measurement. Either way the
/// result does not depend on any thread's speed.
pub struct Replayer {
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

impl Replayer {
    pub fn new(config: &Config, rig: &Rig) -> Result<Self> {
        let estimator = config.estimator(rig)?;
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
    pub fn run(&mut self, playback: &mut Playback, sink: &mut impl Sink, progress: impl Fn(f64)) -> Result<()> {
        std::thread::scope(|scope| {
            let (sender, bundles) = crossbeam_channel::bounded(READ_AHEAD);
            scope.spawn(move || {
                let mut bundle = Vec::new();
                while let Some(step) = playback.step().transpose() {
                    let ends_bundle = step.as_ref().ok().is_none_or(completes_sweep_or_frame);
                    bundle.push(step);
                    if (ends_bundle || bundle.len() == MAX_BUNDLE)
                        && sender.send((std::mem::take(&mut bundle), playback.progress())).is_err()
                    {
                        return;
                    }
                }
                let _ = sender.send((bundle, 1.0));
            });
            bundles.into_iter().try_for_each(|(bundle, share)| {
                progress(share);
                bundle.into_iter().try_for_each(|step| self.take(step?, sink))
            })
        })?;
        self.finish(sink)
    }

    fn take(&mut self, step: Step, sink: &mut impl Sink) -> Result<()> {
        match step {
            Step::Timed(reading) => return self.feed(reading, sink),
            Step::Logged(reading) if self.is_out_of_step => return self.feed(reading, sink),
            _ if self.is_out_of_step => {}
            Step::Logged(reading) => {
                sink.measured(&reading);
                self.handle_logged(Event::Measured(reading));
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
            Step::Tick { time, events } => {
                let age = (self.events.saturating_sub(events) as usize).min(self.recent.len() - 1);
                let estimate = &self.recent[self.recent.len() - 1 - age];
                let message = self.stream.tick(estimate, time);
                estimate.body.iter().try_for_each(|_| sink.published(&message))?;
            }
        }
        self.pass_on(false, sink)
    }

    pub fn feed(&mut self, reading: Reading, sink: &mut impl Sink) -> Result<()> {
        if !reading.is_for_odometry() {
            sink.measured(&reading);
            return Ok(());
        }
        let time = reading.time();
        self.publish_before(time, sink)?;
        sink.measured(&reading);
        let restarts = self.estimator.counters.restarts;
        self.estimator.handle(Event::Measured(reading));
        // The clock has been set back, and a live publisher's would have been too.
        self.next_tick
            .take_if(|tick| self.estimator.counters.restarts > restarts && tick.since(time) > 2.0 * self.period_s);
        while let Some((_, job)) = self.unfinished.pop_first() {
            self.estimator.handle(Event::Finished(job.run()));
        }
        self.estimator.finish_jobs();
        // Ticks count from a whole sweep, sample or frame, so they do not depend on how a driver batches its points.
        if self.next_tick.is_none() && self.estimator.now() == time {
            self.next_tick = Some(time);
        }
        self.pass_on(false, sink)
    }

    pub fn finish(&mut self, sink: &mut impl Sink) -> Result<()> {
        // A journal ends where the live run did.
        if self.events == 0 {
            self.estimator.flush();
            self.estimator.finish_jobs();
        }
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
        self.estimator.take_refined(last).iter().try_for_each(|refined| {
            sink.calibrated(refined.time, &self.estimator.calibration());
            sink.refined(refined)
        })
    }

    fn publish_before(&mut self, time: Time, sink: &mut impl Sink) -> Result<()> {
        self.next_tick.take_if(|tick| time.since(*tick).abs() >= MAX_SILENCE_S);
        let Some(mut tick) = self.next_tick.filter(|tick| *tick < time) else { return Ok(()) };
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

fn completes_sweep_or_frame(step: &Step) -> bool {
    let (Step::Timed(reading) | Step::Logged(reading)) = step else { return false };
    matches!(reading.measurement, Measurement::Points(_) | Measurement::Frame(_)) && !reading.measurement.is_mid_turn()
}
