//! Which sensors have held the pose lately.

use crate::estimation::aids::AidOutcome;
use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::{Span, Time};
use crate::estimation::measurement::MAX_LIDARS;

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// Of any lidar, and of each by its place in the rig.
    pub lidar_used_at: Option<Time>,
    pub lidars_used_at: [Option<Time>; MAX_LIDARS],
    pub camera_used_at: Option<Time>,
    /// The end of the last epoch in which either constrained anything.
    pub aided_at: Option<Time>,
    /// From one such epoch to the next. It is the shorter of the last two steps, since one alone may be an outage.
    pub period_s: f64,
    last_step_s: f64,
    /// The camera served in the last epoch, or is so slow that it was not due.
    pub sees: bool,
    /// The directions that the lidar leaves open, and those that the camera leaves open too.
    pub open: usize,
    pub unconstrained: usize,
    pub wheel_used_at: Option<Time>,
    pub gnss_used_at: Option<Time>,
    /// The end of the last epoch in which either was believed.
    pub held_at: Option<Time>,
    /// Of the unconstrained directions, those that are shifts, which an aid can hold.
    pub shifts: usize,
}

/// What served in one epoch.
#[derive(Clone, Copy)]
pub struct Served {
    pub lidars: [bool; MAX_LIDARS],
    pub frame: Option<Time>,
    pub open: usize,
    pub unconstrained: usize,
}

impl Usage {
    /// `first` is the sweep or frame that the map starts with.
    pub fn new(first: Span, has_lidar: bool) -> Self {
        Self {
            lidar_used_at: has_lidar.then_some(first.end),
            aided_at: Some(first.end),
            period_s: first.seconds().max(0.1),
            last_step_s: 0.1,
            unconstrained: 6,
            ..Self::default()
        }
    }

    pub fn note_aids(&mut self, end: Time, outcome: &AidOutcome, unmeasured: &Degeneracy) {
        self.wheel_used_at = outcome.wheel_used_at.or(self.wheel_used_at);
        self.gnss_used_at = outcome.fix_used_at().or(self.gnss_used_at);
        self.held_at = outcome.holds().then_some(end).or(self.held_at);
        self.shifts = unmeasured.shifts();
    }

    pub fn note(&mut self, span: Span, served: Served, frame_period_s: f64) {
        self.open = served.open;
        self.unconstrained = served.unconstrained;
        self.camera_used_at = served.frame.or(self.camera_used_at);
        self.sees = self.camera_used_at.is_some_and(|used| span.end.since(used) < (1.5 * frame_period_s).max(0.09));
        for (used_at, _) in self.lidars_used_at.iter_mut().zip(served.lidars).filter(|(_, has_served)| *has_served) {
            *used_at = Some(span.end);
            self.lidar_used_at = *used_at;
        }
        if served.unconstrained < 6 {
            let step_s = self.aided_at.replace(span.end).map_or(0.0, |aided| span.end.since(aided));
            self.period_s = span.seconds().max(step_s.min(std::mem::replace(&mut self.last_step_s, step_s)).min(1.0));
        }
    }
}
