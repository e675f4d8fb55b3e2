//! The estimator: a state machine with no socket, clock, file or thread.
//!
//! ```text
//! IMU sample ───► prediction ──────────────────────────────────► estimate
//!                   │    ▲ evidence
//! sweep ─────────► job ─► finished match ─► map, refined pose
//! ```
//!
//! Its output depends only on the order of its events.

mod counters;
mod estimate;
mod job;
mod startup;
#[cfg(test)]
mod tests;
mod tracker;
mod world;

use std::collections::VecDeque;

pub use counters::Counters;
pub use estimate::{Estimate, State};
pub use job::{Job, Outcome};
use tracker::Tracker;
use world::World;

use crate::config::Config;
use crate::math::{Pose, Time};
use crate::motion::imu_buffer::{ImuBuffer, MAX_GAP_S};
use crate::sensor::{ImuSample, Measurement, Sweep};

/// Sweeps that may wait for a free matcher. One more pushes the oldest out: a late pose is of no use.
const MAX_WAITING: usize = 2;
/// IMU samples are kept at most this long.
const IMU_HISTORY_S: f64 = 12.0;
/// A measurement this far before the last one means that the clock was set back.
const CLOCK_STEP_S: f64 = 1.0;

pub enum Event {
    Measured(Measurement),
    Matched(Box<Outcome>),
}

pub struct Estimator {
    config: Config,
    imu: ImuBuffer,
    waiting: VecDeque<Box<Sweep>>,
    /// The first of the two sweeps that a start takes.
    first: Option<Box<Sweep>>,
    tracker: Option<Tracker>,
    world: World,
    jobs: VecDeque<Job>,
    /// A place for each job that is out, in sweep order. Matches are applied in that order.
    outcomes: VecDeque<Option<Box<Outcome>>>,
    issued: u64,
    pub counters: Counters,
}

impl Estimator {
    pub fn new(config: &Config, expects_imu: bool) -> Self {
        Self {
            config: config.clone(),
            imu: ImuBuffer::default(),
            waiting: VecDeque::new(),
            first: None,
            tracker: None,
            world: World::new(expects_imu),
            jobs: VecDeque::new(),
            outcomes: VecDeque::new(),
            issued: 0,
            counters: Counters::default(),
        }
    }

    pub fn handle(&mut self, event: Event) {
        match event {
            Event::Measured(Measurement::Imu(sample)) => self.take_imu(sample),
            Event::Measured(Measurement::Sweep(sweep)) => self.take_sweep(sweep),
            Event::Matched(outcome) => self.take_match(outcome),
        }
        while self.outcomes.len() < self.config.odometry.matchers && !self.awaits_imu() {
            let Some(sweep) = self.waiting.pop_front() else { break };
            self.begin(sweep);
        }
    }

    /// A sweep to match, on any thread. Its outcome comes back as an event.
    pub fn next_job(&mut self) -> Option<Job> {
        self.jobs.pop_front()
    }

    /// What a publisher needs until the next event.
    pub fn estimate(&self) -> Estimate {
        self.world.estimate(self.tracker.as_ref(), self.counters.restarts)
    }

    /// The refined pose of each sweep since the last call. With `last`, none is held back any longer.
    pub fn take_refined(&mut self, last: bool) -> Vec<(Time, Pose)> {
        self.world.take_refined(last)
    }

    fn take_imu(&mut self, sample: ImuSample) {
        match self.imu.newest().map(|newest| newest.time.since(sample.time)) {
            _ if !sample.is_plausible() => return,
            Some(CLOCK_STEP_S..) => self.imu = ImuBuffer::default(),
            Some(0.0..) => return,
            _ => {}
        }
        self.imu.push(sample);
        self.imu.forget_before(sample.time.plus(-IMU_HISTORY_S));
        if let Some(tracker) = &mut self.tracker {
            tracker.prediction.follow(&self.imu);
        }
    }

    fn take_sweep(&mut self, sweep: Box<Sweep>) {
        if self.waiting.len() == MAX_WAITING {
            self.waiting.pop_front();
            self.counters.dropped_sweeps += 1;
        }
        self.waiting.push_back(sweep);
    }

    /// A lone sweep waits for a live IMU to reach its end.
    fn awaits_imu(&self) -> bool {
        let behind_s =
            self.waiting.front().zip(self.imu.newest()).map(|(sweep, newest)| sweep.span.end.since(newest.time));
        self.waiting.len() == 1 && behind_s.is_some_and(|behind_s| behind_s > 0.0 && behind_s < MAX_GAP_S)
    }

    fn begin(&mut self, sweep: Box<Sweep>) {
        if self.tracker.as_ref().is_some_and(|tracker| !tracker.can_reach(&self.imu, sweep.span)) {
            self.restart();
        }
        if self.tracker.is_none() {
            self.tracker = self.first.take().and_then(|first| startup::start(&self.config, &self.imu, &first, &sweep));
            self.tracker.iter().for_each(|tracker| self.world.attach(tracker));
        }
        let Some(tracker) = &mut self.tracker else {
            self.first = Some(sweep).filter(|sweep| !sweep.partial);
            return;
        };
        self.counters.lagging_sweeps += u64::from(!self.outcomes.is_empty());
        self.jobs.push_back(tracker.job(self.issued, &self.imu, sweep));
        self.outcomes.push_back(None);
        self.issued += 1;
    }

    fn take_match(&mut self, outcome: Box<Outcome>) {
        // A job from before a restart has no place.
        let place = outcome.id.checked_sub(self.issued - self.outcomes.len() as u64);
        if let Some(place) = place.and_then(|place| self.outcomes.get_mut(place as usize)) {
            *place = Some(outcome);
        }
        while let (Some(tracker), Some(Some(outcome))) =
            (&mut self.tracker, self.outcomes.pop_front_if(|outcome| outcome.is_some()))
        {
            tracker.apply(&self.imu, &outcome, &mut self.counters);
            if tracker.has_diverged() {
                return self.restart();
            }
            self.world.record(tracker);
            self.imu.forget_before(tracker.prediction.needs_imu_from());
        }
    }

    /// Gives up the map. The world carries on from the last pose.
    fn restart(&mut self) {
        self.tracker.take().iter().for_each(|tracker| self.world.detach(tracker));
        self.outcomes.clear();
        self.jobs.clear();
        self.counters.restarts += 1;
    }
}
