//! What has held the pose lately.

use crate::estimation::math::{Span, Time};

/// Blind, the velocity strays, and the first things that come into view may be matched to suit it. So all must then
/// fit for this share of the blind time, up to this many seconds.
const PROOF_SHARE: f64 = 0.1;
const LONGEST_PROOF_S: f64 = 1.0;
/// A lidar that was away for this long finds a thin map, and needs as long again to fill it.
const ABSENCE_S: f64 = 0.5;

#[derive(Clone, Copy, Debug, Default)]
pub struct Health {
    pub lidar_used_at: Option<Time>,
    lidar_returned_at: Option<Time>,
    pub camera_used_at: Option<Time>,
    /// The end of the last epoch in which either constrained anything, and the time from one epoch to the next.
    pub aided_at: Option<Time>,
    pub period_s: f64,
    /// The camera served in the last epoch, or is so slow that it was not due.
    pub sees: bool,
    pub unconstrained: usize,
    /// The camera holds directions that the lidar does not.
    pub rests_on_camera: bool,
    /// Much of the last sweep did not fit the map: the pose is wrong, or much of the scene moves.
    fits_badly: bool,
    /// The time with open directions that has yet to be made good, and for how long all has fitted since.
    blind_s: f64,
    sound_s: f64,
}

/// What one epoch has shown.
#[derive(Clone, Copy, Default)]
pub struct EpochSummary {
    pub lidar_served: bool,
    pub frame_used: Option<Time>,
    /// The directions that the lidar leaves open, and those that the camera leaves open too.
    pub open: usize,
    pub unconstrained: usize,
    pub fits_badly: bool,
}

impl Health {
    /// `first` is the sweep or frame that the map starts with.
    pub fn new(first: Span, has_lidar: bool) -> Self {
        Self {
            lidar_used_at: has_lidar.then_some(first.end),
            aided_at: Some(first.end),
            period_s: first.seconds().max(0.1),
            unconstrained: 6,
            ..Self::default()
        }
    }

    pub fn note(&mut self, span: Span, summary: EpochSummary, frame_period_s: f64) {
        let EpochSummary { lidar_served, frame_used, open, unconstrained, fits_badly } = summary;
        self.unconstrained = unconstrained;
        self.rests_on_camera = unconstrained < open;
        self.fits_badly = fits_badly;
        self.camera_used_at = frame_used.or(self.camera_used_at);
        self.sees = self.camera_used_at.is_some_and(|used| span.end.since(used) < (1.5 * frame_period_s).max(0.09));
        if lidar_served && self.lidar_used_at.replace(span.end).is_some_and(|used| span.start.since(used) > ABSENCE_S) {
            self.lidar_returned_at = Some(span.end);
        }
        if unconstrained < 6 {
            let since_s = self.aided_at.replace(span.end).map_or(0.0, |aided| span.end.since(aided));
            self.period_s = span.seconds().max(since_s.min(0.1));
        }
        self.sound_s = if unconstrained > 0 || fits_badly { 0.0 } else { self.sound_s + self.period_s };
        if unconstrained > 0 {
            self.blind_s += self.period_s;
        } else if self.sound_s >= (PROOF_SHARE * self.blind_s).min(LONGEST_PROOF_S) {
            self.blind_s = 0.0;
        }
    }

    /// Whether the lidar has served up to `span`, and is not just back from an absence.
    pub fn has_steady_lidar(&self, span: Span) -> bool {
        self.lidar_used_at.is_some_and(|used| span.start.since(used) < 2.5 * span.seconds())
            && self.lidar_returned_at.is_none_or(|returned| span.start.since(returned) > ABSENCE_S)
    }

    pub fn is_in_doubt(&self) -> bool {
        self.fits_badly || self.blind_s > 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After runs of sweeps, each with its count and its open directions.
    fn is_in_doubt(runs: &[(usize, usize)]) -> bool {
        let span = |index: u32| Span {
            start: Time(0).plus(f64::from(index) / 10.0),
            end: Time(0).plus(f64::from(index + 1) / 10.0),
        };
        let mut health = Health::new(span(0), true);
        for (open, index) in runs.iter().flat_map(|(count, open)| vec![*open; *count]).zip(1..) {
            health.note(span(index), EpochSummary { open, unconstrained: open, ..EpochSummary::default() }, 0.0);
        }
        health.is_in_doubt()
    }

    #[test]
    fn a_long_blindness_takes_an_unbroken_second_to_make_good_and_a_blink_one_sweep() {
        assert!(!is_in_doubt(&[(2, 1), (1, 0)]));
        assert!(is_in_doubt(&[(300, 3), (8, 0), (1, 1), (8, 0)]));
        assert!(!is_in_doubt(&[(300, 3), (11, 0)]));
    }
}
