//! Work that needs nothing but a snapshot, and so can run on any thread.

use std::sync::Arc;

use super::matching::{Matched, Matching};
use super::slow_work::{SlowResult, SlowWork};
use super::startup::{Review, Started};

use crate::estimation::measurement::{CameraModel, Frame};

use crate::estimation::vision::track::Tracked;
use crate::estimation::vision::tracking::{self, Expected};

pub struct Job {
    pub id: u64,
    pub(super) work: Work,
}

pub(super) enum Work {
    Match(Box<Matching>),
    /// Of what has come ahead of its epoch.
    Interim(Box<Matching>),
    Track(Box<Tracking>),
    Review(Box<Review>),
    Slow(SlowWork),
}

/// The kind of thread that a job is meant for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    Matcher,
    Tracker,
    Background,
}

pub struct Outcome {
    pub id: u64,
    pub(super) done: Done,
}

pub(super) enum Done {
    Matched(Box<Matched>),
    Interim(Box<Matched>),
    Tracked(Arc<Tracked>),
    Reviewed(Option<Box<Started>>),
    Slow(SlowResult),
}

pub(super) struct Tracking {
    pub camera: CameraModel,
    pub frame: Arc<Frame>,
    pub last: Option<Arc<Tracked>>,
    pub expected: Option<Expected>,
    pub offset_s: f64,
}

impl Job {
    pub fn lane(&self) -> Lane {
        match &self.work {
            Work::Interim(matching) if matching.epoch.sweep.is_none() => Lane::Tracker,
            Work::Match(_) | Work::Interim(_) => Lane::Matcher,
            Work::Track(_) => Lane::Tracker,
            Work::Review(_) | Work::Slow(_) => Lane::Background,
        }
    }

    /// Snapshots are let go before this returns, so that the map can grow in place.
    pub fn run(self) -> Outcome {
        let done = match self.work {
            Work::Match(matching) => Done::Matched(Box::new(matching.run())),
            Work::Interim(matching) => Done::Interim(Box::new(matching.run())),
            Work::Track(tracking) => {
                let Tracking { camera, frame, last, expected, offset_s } = *tracking;
                let tracked = tracking::track(&camera, frame, last.as_deref(), expected.as_ref());
                Done::Tracked(Arc::new(Tracked { offset_s, ..tracked }))
            }
            Work::Review(review) => Done::Reviewed(review.run().map(Box::new)),
            Work::Slow(work) => Done::Slow(work.run()),
        };
        Outcome { id: self.id, done }
    }
}
