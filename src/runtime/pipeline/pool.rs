//! The threads that run the estimator's jobs: the matchers (Zhang 2017, 5.5.4), the feature tracker, and one for work
//! that can wait. A job goes to the first idle thread of its kind, so only as many matchers run as keep pace.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

use crate::estimation::odometry::{Job, Lane, Outcome};

/// A hundred times what a match takes.
const STUCK_AFTER: Duration = Duration::from_secs(1);

pub struct Pool {
    inlets: Vec<Inlet>,
    /// Short, since the estimator issues only a few jobs before it waits for their outcomes.
    backlog: VecDeque<Job>,
    pub finished: Receiver<Finished>,
}

pub struct Finished {
    pub worker: usize,
    pub outcome: Outcome,
}

struct Inlet {
    lane: Lane,
    jobs: Sender<Job>,
    busy_since: Option<Instant>,
}

pub struct Worker {
    pub lane: Lane,
    index: usize,
    delay: Duration,
    jobs: Receiver<Job>,
    finished: Sender<Finished>,
}

impl Pool {
    pub fn new(matchers: usize, match_delay: Duration) -> (Self, Vec<Worker>) {
        let lanes: Vec<Lane> =
            std::iter::repeat_n(Lane::Matcher, matchers).chain([Lane::Tracker, Lane::Background]).collect();
        // A worker holds one job at a time, so neither channel can be full.
        let (done, finished) = crossbeam_channel::bounded(lanes.len());
        let pair = |(index, lane): (usize, Lane)| {
            let (inlet, jobs) = crossbeam_channel::bounded(1);
            let delay = if lane == Lane::Matcher { match_delay } else { Duration::ZERO };
            (Inlet { lane, jobs: inlet, busy_since: None }, Worker { lane, index, delay, jobs, finished: done.clone() })
        };
        let (inlets, workers) = lanes.into_iter().enumerate().map(pair).unzip();
        (Self { inlets, backlog: VecDeque::new(), finished }, workers)
    }

    /// Hands out jobs for as long as there are jobs and idle workers.
    pub fn fill(&mut self, jobs: impl Iterator<Item = Job>) {
        self.backlog.extend(jobs);
        for inlet in self.inlets.iter_mut().filter(|inlet| inlet.busy_since.is_none()) {
            let job =
                self.backlog.iter().position(|job| job.lane() == inlet.lane).and_then(|at| self.backlog.remove(at));
            inlet.busy_since = job.and_then(|job| inlet.jobs.try_send(job).ok()).map(|()| Instant::now());
        }
    }

    pub fn release(&mut self, index: usize) {
        self.inlets[index].busy_since = None;
    }

    /// Whether a job that poses wait for is taking far too long.
    pub fn is_stuck(&self) -> bool {
        let is_late = |inlet: &Inlet| inlet.busy_since.is_some_and(|since| since.elapsed() > STUCK_AFTER);
        self.inlets.iter().any(|inlet| inlet.lane != Lane::Background && is_late(inlet))
    }
}

impl Worker {
    pub fn run(self) {
        for job in &self.jobs {
            std::thread::sleep(self.delay);
            let _ = self.finished.send(Finished { worker: self.index, outcome: job.run() });
        }
    }
}
