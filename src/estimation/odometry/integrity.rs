//! The integrity monitor: a bound on the error of the last second of a published pose's motion.
//!
//! The bound has three parts. What the published motion differs by from the best one in hindsight is known. What the
//! best one is off by at its two ends follows from the covariance. What it may have slipped by between them, along
//! directions that nothing measured or under matches that did not fit, is summed epoch by epoch.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::estimation::math::{Pose, Span, Time, TimedPose, Trajectory, TwistSize, se3};

/// `tracking` promises that the motion over this long is right to within this, plus a share of the distance.
pub const HORIZON_S: f64 = 1.0;
const PROMISE: TwistSize = TwistSize { linear: 0.1, angular: 1.5f64.to_radians() };
const PROMISE_SHARE: f64 = 0.02;
/// A bound is this many standard deviations.
pub const SIGMAS: f64 = 3.0;
/// Poses are kept in hindsight at this many instants of each epoch.
const INSTANTS: u32 = 4;

/// The largest error that `tracking` allows a second's motion of this length.
pub fn promise(distance_m: f64) -> TwistSize {
    TwistSize { linear: PROMISE.linear + PROMISE_SHARE * distance_m, ..PROMISE }
}

/// Why a pose is not `tracking`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    /// The bound holds, but a sensor is silent or set aside.
    SensorUnused,
    /// The scene has left some direction to the prediction.
    Unconstrained,
    /// Sweeps have not fitted the map.
    Misfit,
    /// The last measurement is too old, or too weak, for how the body moves.
    Extrapolated,
    /// A correction has been blended in, or is yet to be.
    Correcting,
}

impl Reason {
    pub const ALL: [Self; 5] =
        [Self::SensorUnused, Self::Unconstrained, Self::Misfit, Self::Extrapolated, Self::Correcting];

    /// As in a JSON line.
    pub fn name(self) -> &'static str {
        match self {
            Self::SensorUnused => "sensor_unused",
            Self::Unconstrained => "unconstrained",
            Self::Misfit => "misfit",
            Self::Extrapolated => "extrapolated",
            Self::Correcting => "correcting",
        }
    }
}

/// By how much the pose may have gone astray in one epoch.
#[derive(Clone, Copy, Debug)]
pub struct Slip {
    pub size: TwistSize,
    pub reason: Reason,
}

#[derive(Clone, Copy, Debug)]
struct Record {
    end: Time,
    /// The standard deviation of the pose.
    sigma: TwistSize,
    slip: Slip,
}

/// The last second or so, as it is known now.
#[derive(Clone, Debug, Default)]
pub struct Hindsight {
    poses: VecDeque<TimedPose>,
    records: VecDeque<Record>,
}

/// The error of a motion, with the largest of its causes.
#[derive(Clone, Copy, Debug)]
pub struct Bound {
    pub size: TwistSize,
    /// `None` if it keeps the promise.
    pub breach: Option<Reason>,
}

/// A published motion, beside the best one.
pub struct Motion {
    pub span: Span,
    pub published: Pose,
    pub best: Pose,
    /// The standard deviation of the best pose at the end.
    pub sigma: TwistSize,
}

impl Hindsight {
    pub fn note(&mut self, span: Span, path: &dyn Trajectory, sigma: TwistSize, slip: Slip) {
        let newest = self.poses.back().map(|last| last.time);
        let times = (0..=INSTANTS).map(|step| span.at(f64::from(step) / f64::from(INSTANTS)));
        let later = times.filter(|time| Some(*time) > newest);
        self.poses.extend(later.map(|time| TimedPose { time, pose: path.pose_at(time) }));
        self.records.push_back(Record { end: span.end, sigma, slip });
        let oldest = span.end.plus(-1.2 * HORIZON_S);
        self.poses.drain(..self.poses.partition_point(|one| one.time < oldest).saturating_sub(1));
        self.records.retain(|record| record.end >= oldest);
    }

    /// `None` after the last epoch.
    pub fn pose_at(&self, time: Time) -> Option<Pose> {
        let later = self.poses.partition_point(|one| one.time < time);
        let after = self.poses.get(later)?;
        let before = self.poses[later.saturating_sub(1)];
        let share = if later > 0 { time.since(before.time) / after.time.since(before.time) } else { 0.0 };
        Some(se3::interpolate(&before.pose, &after.pose, share))
    }

    pub fn bound(&self, motion: &Motion) -> Bound {
        let within = || self.records.iter().filter(|record| record.end > motion.span.start);
        let distance_m = motion.best.translation.vector.norm();
        let earlier = within().next().map_or(TwistSize::default(), |record| record.sigma);
        let ends = TwistSize {
            linear: motion.sigma.linear.hypot(earlier.linear).hypot(earlier.angular * distance_m),
            angular: motion.sigma.angular.hypot(earlier.angular),
        };
        let slipped = |reason: Reason| {
            let slips = within().filter(|record| record.slip.reason == reason);
            slips.fold(TwistSize::default(), |sum, record| sum + record.slip.size)
        };
        let parts = [
            Slip { size: TwistSize::of(&se3::between(&motion.best, &motion.published)), reason: Reason::Correcting },
            Slip { size: ends * SIGMAS + slipped(Reason::Extrapolated), reason: Reason::Extrapolated },
            Slip { size: slipped(Reason::Unconstrained), reason: Reason::Unconstrained },
            Slip { size: slipped(Reason::Misfit), reason: Reason::Misfit },
        ];
        let size = parts.iter().fold(TwistSize::default(), |sum, part| sum + part.size);
        let allowed_m = promise(distance_m).linear;
        let load = |size: TwistSize| (size.linear / allowed_m).max(size.angular / PROMISE.angular);
        let largest = parts.iter().max_by(|a, b| load(a.size).total_cmp(&load(b.size))).map(|part| part.reason);
        let holds = size.linear <= allowed_m && size.angular <= PROMISE.angular;
        Bound { size, breach: largest.filter(|_| !holds) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of a second at 10 m/s, with this slip in each tenth of it.
    fn bound(slip_m: f64, published_m: f64) -> Bound {
        let mut hindsight = Hindsight::default();
        let slip = Slip { size: TwistSize { linear: slip_m, angular: 0.0 }, reason: Reason::Unconstrained };
        for start in (0..30).map(|tenth| Time(tenth * 100_000_000)) {
            hindsight.note(Span { start, end: start.plus(0.1) }, &Pose::identity(), TwistSize::default(), slip);
        }
        hindsight.bound(&Motion {
            span: Span { start: Time(2_000_000_000), end: Time(3_000_000_000) },
            published: Pose::translation(published_m, 0.0, 0.0),
            best: Pose::translation(10.0, 0.0, 0.0),
            sigma: TwistSize::default(),
        })
    }

    #[test]
    fn the_parts_of_the_last_second_add_and_the_largest_is_the_reason() {
        assert!((bound(0.01, 10.1).size.linear - 0.2).abs() < 1e-9);
        let breaches = [bound(0.01, 10.1), bound(0.025, 10.1), bound(0.01, 9.75)].map(|bound| bound.breach);
        assert_eq!(breaches, [None, Some(Reason::Unconstrained), Some(Reason::Correcting)]);
    }

    #[test]
    fn each_reason_has_the_name_that_its_json_has() {
        assert!(Reason::ALL.iter().all(|reason| serde_json::json!(reason) == reason.name()));
    }
}
