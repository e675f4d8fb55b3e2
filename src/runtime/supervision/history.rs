//! The last minutes of a live daemon, for its page. Every published pose counts, so no short state is missed.

use std::collections::VecDeque;

use crossbeam_channel::Receiver;

use super::shared::Shared;
use super::timeline::{Health, Timeline};
use crate::error::Result;
use crate::estimation::math::{Time, Vec3};
use crate::estimation::odometry::PoseMessage;
use crate::formats::page::Page;
use crate::runtime::clock::{WallClock, now};
use crate::runtime::queue::{self, Queue};
use crate::runtime::sinks::sink::{Sink, Sinks};

const WINDOW_S: f64 = 300.0;
/// The queue holds the poses of this long, while the HTTP thread is busy.
const QUEUE_S: f64 = 2.0;
const TRAIL_STEP_S: f64 = 0.2;
/// As often as the odometry thread gives it out.
const CALIBRATION_STEP_S: f64 = 1.0;

pub struct History {
    /// It is polled and never waited on, so the publisher has no thread to wake and no lock to take.
    waiting: Receiver<Health>,
    timeline: Timeline,
    trail: VecDeque<(Time, Vec3)>,
    began: Time,
    calibrated_at: Time,
}

struct Tap(Queue<Health>);

impl Sink for Tap {
    fn published(&mut self, pose: &PoseMessage) -> Result<()> {
        self.0.offer(Health::of(pose, pose.time));
        Ok(())
    }
}

impl History {
    /// Adds the sink that feeds it to the publisher's.
    pub fn follow(shared: &Shared, sinks: &mut Sinks) -> Self {
        let (queue, waiting) =
            queue::bounded((QUEUE_S * shared.config.load().output.rate_hz) as usize, &shared.queues.monitor);
        sinks.push(Box::new(Tap(queue)));
        let began = now();
        Self { waiting, timeline: Timeline::default(), trail: VecDeque::new(), began, calibrated_at: began }
    }

    pub fn catch_up(&mut self, shared: &Shared) {
        let time = now();
        if time.since(self.calibrated_at) >= CALIBRATION_STEP_S {
            self.calibrated_at = time;
            self.timeline.calibrated(time, &shared.calibration.load());
        }
        for health in self.waiting.try_iter() {
            self.timeline.note(&health);
            if self.trail.back().is_none_or(|(last, _)| health.time.since(*last) >= TRAIL_STEP_S) {
                self.trail.push_back((health.time, health.position));
            }
        }
        let oldest = time.plus(-WINDOW_S);
        self.timeline.forget_before(oldest);
        self.trail.drain(..self.trail.partition_point(|(time, _)| *time < oldest));
    }

    /// The page's points must have been set.
    pub fn add_to(&self, page: &mut Page) {
        page.set_epoch(self.began, Time(self.began.0 + WallClock::default().lead_ns()));
        page.set_path(self.trail.iter().copied());
        self.timeline.add_to(page);
    }
}
