//! The matcher threads (Zhang 2017, 5.5.4). A job goes to the first that is idle, so only as many run as keep pace.

use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};

use crate::estimator::{Job, Outcome};

pub struct Pool {
    /// For each matcher, its way in if it is idle.
    inlets: Vec<(Sender<Job>, bool)>,
    pub finished: Receiver<(usize, Box<Outcome>)>,
}

pub struct Matcher {
    index: usize,
    delay: Duration,
    jobs: Receiver<Job>,
    finished: Sender<(usize, Box<Outcome>)>,
}

impl Pool {
    pub fn new(size: usize, delay: Duration) -> (Self, Vec<Matcher>) {
        // A matcher holds one job at a time, so neither channel can be full.
        let (done, finished) = crossbeam_channel::bounded(size);
        let pair = |index: usize| {
            let (inlet, jobs) = crossbeam_channel::bounded(1);
            ((inlet, true), Matcher { index, delay, jobs, finished: done.clone() })
        };
        let (inlets, matchers) = (0..size).map(pair).unzip();
        (Self { inlets, finished }, matchers)
    }

    /// Hands out jobs for as long as there are jobs and idle matchers.
    pub fn fill(&mut self, mut next_job: impl FnMut() -> Option<Job>) {
        for (inlet, idle) in self.inlets.iter_mut().filter(|(_, idle)| *idle) {
            let Some(job) = next_job() else { return };
            *idle = inlet.try_send(job).is_err();
        }
    }

    pub fn release(&mut self, index: usize) {
        self.inlets[index].1 = true;
    }
}

impl Matcher {
    pub fn run(self) {
        for job in &self.jobs {
            std::thread::sleep(self.delay);
            let _ = self.finished.send((self.index, job.run()));
        }
    }
}
