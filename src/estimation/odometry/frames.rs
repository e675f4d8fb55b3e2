//! The camera's frames on their way through the feature tracker, one at a time.

use std::collections::VecDeque;
use std::sync::Arc;

use super::counters::Counters;
use super::job::Tracking;
use crate::estimation::math::{CLOCK_STEP_S, MAX_PAUSE_S, Span, Time};
use crate::estimation::measurement::{CameraModel, Frame};
use crate::estimation::vision::track::Tracked;
use crate::estimation::vision::tracking::Expected;

/// Frames or sweeps that may wait for a free thread. One more pushes the oldest out: a late pose is of no use.
pub const MAX_WAITING: usize = 2;
/// The same while they wait for something else: their sweep, a review, or an IMU whose stamps are late.
pub const MAX_HELD: usize = 16;

pub struct Frames {
    camera: CameraModel,
    waiting: VecDeque<Arc<Frame>>,
    /// The time of the frame that is being tracked.
    busy: Option<Time>,
    newest: Option<Arc<Frame>>,
    pub period_s: f64,
    /// What is added to the stamps from now on.
    pub offset_s: f64,
    last: Option<Arc<Tracked>>,
    tracked: VecDeque<Arc<Tracked>>,
    /// The newest of them has yet to be solved ahead of its epoch.
    is_fresh: bool,
}

impl Frames {
    pub fn new(camera: CameraModel) -> Self {
        Self {
            camera,
            waiting: VecDeque::new(),
            busy: None,
            newest: None,
            period_s: 0.1,
            offset_s: 0.0,
            last: None,
            tracked: VecDeque::new(),
            is_fresh: false,
        }
    }

    pub fn push(&mut self, frame: Arc<Frame>, counters: &mut Counters) {
        if let Some(newest) = &self.newest {
            let step_s = frame.time.since(newest.time);
            // A real sensor's noise differs from frame to frame, so the same image again is a frozen camera.
            if (-CLOCK_STEP_S..=0.0).contains(&step_s) || frame.grey == newest.grey {
                counters.repeated_frames += 1;
                return;
            }
            if step_s < 0.0 {
                self.tracked.clear();
            } else if step_s < MAX_PAUSE_S {
                self.period_s = step_s;
            }
        }
        if self.waiting.len() == MAX_WAITING {
            self.waiting.pop_front();
            counters.dropped_frames += 1;
        }
        self.newest = Some(frame.clone());
        self.waiting.push_back(frame);
    }

    /// The next frame to track, if the tracker is free. `expect` predicts the motion through a span.
    pub fn next(&mut self, expect: impl FnOnce(Span) -> Option<Expected>) -> Option<Tracking> {
        let frame = self.waiting.pop_front_if(|_| self.busy.is_none())?;
        self.busy = Some(frame.time);
        let last = self.last.take().filter(|last| (0.0..MAX_PAUSE_S).contains(&frame.time.since(last.frame.time)));
        let offset_s = self.offset_s;
        let since =
            |last: &Arc<Tracked>| Span { start: last.frame.time.plus(offset_s), end: frame.time.plus(offset_s) };
        let expected = last.as_ref().map(since).and_then(expect);
        Some(Tracking { camera: self.camera, frame, last, expected, offset_s })
    }

    pub fn finish(&mut self, tracked: Arc<Tracked>) {
        self.busy = None;
        self.is_fresh = true;
        self.last = Some(tracked.clone());
        self.tracked.push_back(tracked);
        self.tracked.drain(..self.tracked.len().saturating_sub(MAX_HELD));
    }

    /// Whether a frame from before `end` is still to be expected.
    pub fn owes(&self, end: Time) -> bool {
        let end = end.plus(-self.offset_s);
        let is_due = |newest: &Arc<Frame>| (self.period_s..4.0 * self.period_s).contains(&end.since(newest.time));
        self.busy.is_some_and(|time| time <= end) || self.newest.as_ref().is_some_and(is_due)
    }

    /// From the oldest tracked frame to the newest.
    pub fn ready(&self) -> Option<Span> {
        Some(Span { start: self.tracked.front()?.time(), end: self.tracked.back()?.time() })
    }

    /// The newest tracked frame, once, unless an epoch has taken it.
    pub fn fresh(&mut self) -> Option<Arc<Tracked>> {
        self.tracked.back().filter(|_| std::mem::take(&mut self.is_fresh)).cloned()
    }

    /// Takes the tracked frames up to `end`.
    pub fn take(&mut self, end: Time) -> Vec<Arc<Tracked>> {
        std::iter::from_fn(|| self.tracked.pop_front_if(|tracked| tracked.time() <= end)).collect()
    }
}
