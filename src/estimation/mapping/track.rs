//! A run's path at a waypoint a second, with the receiver's fixes along it. It needs no sweeps.

use std::ops::Range;

use crate::estimation::aids::FixVerdict;
use crate::estimation::math::{Rotation, Time, Twist, TwistSize, Vec3, se3};
use crate::estimation::measurement::GnssFix;
use crate::estimation::method::Method;
use crate::estimation::odometry::Refined;

/// Drift is about steady for this long. Like the next, it is just short of a round time, so that jitter skips no pose.
const WAYPOINT_S: f64 = 0.95;
/// Fixes that come faster share their errors, and add only work.
const FIX_S: f64 = 0.38;
/// The random walk of odometry at its best, over a second and over a metre. That makes a drift of 0.02 %.
const WALK_IN_A_SECOND: TwistSize = TwistSize { linear: 1e-3, angular: 1e-5 };
const WALK_IN_A_METRE: TwistSize = TwistSize { linear: 1.5e-3, angular: 1e-5 };
/// How much worse it is with no map.
const MAPLESS: f64 = 10.0;
/// The same with an open direction. That is nearly always a level shift, since the ground stays in view.
const DEGRADED: Twist = Twist::new(100.0, 100.0, 10.0, 10.0, 10.0, 10.0);
/// Across a restart, the pose has only been guessed.
const RESTART_SIGMA: TwistSize = TwistSize { linear: 30.0, angular: 0.3 };

/// Its frame has the axes of the odometry's world.
pub struct Waypoint {
    pub time: Time,
    pub restarts: u32,
    pub origin: Vec3,
    /// Of the odometry from the waypoint before.
    pub variance: Twist,
    /// Against gravity, while an IMU shows it.
    pub up: Option<Vec3>,
}

pub struct TrackedFix {
    pub fix: GnssFix,
    /// Those of the pose that carried it.
    pub time: Time,
    pub restarts: u32,
    /// The last one up to then.
    pub waypoint: usize,
    pub antenna_in_world: Vec3,
}

pub struct Track {
    pub waypoints: Vec<Waypoint>,
    /// Without those that the odometry has rejected.
    pub fixes: Vec<TrackedFix>,
    method: Method,
    /// As it was at the last waypoint. It moves for as long as gravity is followed.
    levelling: Rotation,
    /// Whether any pose since then had an open direction.
    is_degraded: bool,
}

impl Track {
    pub fn new(method: Method) -> Self {
        Self { waypoints: Vec::new(), fixes: Vec::new(), method, levelling: Rotation::identity(), is_degraded: false }
    }

    pub fn push(&mut self, refined: &Refined) {
        let Refined { time, restarts, .. } = *refined;
        self.is_degraded |= refined.is_degraded;
        if self.waypoints.last().is_none_or(|last| last.restarts != restarts || time.since(last.time) > WAYPOINT_S) {
            self.add_waypoint(refined);
        }
        for judged in refined.fixes.iter().filter(|judged| judged.verdict != FixVerdict::Rejected) {
            if self.fixes.last().is_none_or(|last| judged.fix.time.since(last.fix.time).abs() > FIX_S) {
                self.fixes.push(TrackedFix {
                    fix: judged.fix,
                    time,
                    restarts,
                    waypoint: self.waypoints.len() - 1,
                    antenna_in_world: se3::transform(&refined.world_from_body, &judged.antenna_m),
                });
            }
        }
    }

    fn add_waypoint(&mut self, refined: &Refined) {
        let Refined { time, restarts, .. } = *refined;
        let origin = refined.world_from_body.translation.vector;
        let variance = match self.waypoints.last().filter(|last| last.restarts == restarts) {
            Some(last) => self.variance_over(time.since(last.time), (origin - last.origin).norm()),
            None => RESTART_SIGMA.covariance().diagonal(),
        };
        let levelling = refined.levelling.rotation;
        let up = (levelling != self.levelling).then(|| levelling.inverse() * Vec3::z());
        self.waypoints.push(Waypoint { time, restarts, origin, variance, up });
        self.levelling = levelling;
        self.is_degraded = false;
    }

    fn variance_over(&self, seconds: f64, metres: f64) -> Twist {
        let best = (WALK_IN_A_SECOND.covariance() * seconds + WALK_IN_A_METRE.covariance() * metres).diagonal();
        if self.is_degraded {
            best.component_mul(&DEGRADED.map(|factor| factor * factor))
        } else if self.method.maps_every_sweep() {
            best
        } else {
            best * MAPLESS.powi(2)
        }
    }

    /// The waypoints of each part of the run that was tracked without a break.
    pub fn stretches(&self) -> impl Iterator<Item = Range<usize>> {
        self.waypoints.chunk_by(|one, next| one.restarts == next.restarts).scan(0, |start, stretch| {
            let range = *start..*start + stretch.len();
            *start = range.end;
            Some(range)
        })
    }

    pub fn fixes_along(&self, waypoints: &Range<usize>) -> Range<usize> {
        let first_from = |waypoint: usize| self.fixes.partition_point(|fix| fix.waypoint < waypoint);
        first_from(waypoints.start)..first_from(waypoints.end)
    }

    /// The last waypoint up to a pose of the run.
    pub fn waypoint_at(&self, time: Time, restarts: u32) -> usize {
        self.waypoints.partition_point(|known| (known.restarts, known.time) <= (restarts, time)).saturating_sub(1)
    }
}
