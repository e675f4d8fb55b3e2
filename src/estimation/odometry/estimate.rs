//! A snapshot of the estimator, which can answer for any instant soon after it.
//!
//! It is judged against the time of asking, so a silent sensor shows even though it causes no event.

use std::ops::AddAssign;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::earth::OnEarth;
use super::integrity::{Bound, HORIZON_S, Hindsight, Motion, Reason};
use super::usage::Usage;
use crate::estimation::math::{Mat3, Mat6, Pose, Span, Time, TimedPose, TwistSize, se3};
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::estimation::motion::Kinematics;

/// A sweep is overdue this long after the next one should have ended.
const LIDAR_GRACE_S: f64 = 0.09;
const IMU_GRACE_S: f64 = 0.15;
/// An aid is in use for this long after its last reading: two of a slow one's steps, and the wait for their epoch.
const WHEEL_GRACE_S: f64 = 1.0;
const GNSS_GRACE_S: f64 = 2.5;
/// How long a pose is worth steering by with no lidar and no camera: on the IMU, and on nothing.
const INERTIAL_COAST_S: f64 = 2.0;
const BLIND_COAST_S: f64 = 0.5;
/// A motion has the errors of two poses, and the map under them adds about as much again.
const BOTH_ENDS: f64 = 4.0;
/// What the map itself is off by: this share of the distance, and this much at any distance.
pub(super) const DRIFT: f64 = 4e-4;
const FLOOR_M: f64 = 0.004;
/// A camera's scale is off by this share, since it takes its depths from a calibration and from planes between points.
const CAMERA_SCALE: f64 = 2e-3;
/// The variance of a pose that is not known at all.
const UNKNOWN_VARIANCE: f64 = 1e6;
/// A world counts as level once it has less than this left to turn. An accelerometer's bias hides as much.
pub(super) const LEVEL_RAD: f64 = 0.25f64.to_radians();

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Initializing,
    Tracking,
    Degraded,
    Lost,
}

/// What a published pose says of itself.
#[derive(Clone, Copy, Debug)]
pub struct Integrity {
    pub state: State,
    /// Only with `Degraded`.
    pub reason: Option<Reason>,
    /// On the error of the last second's motion. `None` while there is no map.
    pub bound: Option<TwistSize>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    #[default]
    Initializing,
    Running,
    Restarting,
}

#[derive(Clone, Debug, Default)]
pub struct Estimate {
    pub(super) phase: Phase,
    /// In the world. `None` until the first two sweeps have been seen.
    pub body: Option<Kinematics>,
    /// The square root of the covariance of the map's own place, in the world's axes.
    pub(super) drift: Mat6,
    pub(super) world_from_odometry: Pose,
    /// In the odometry's frame.
    pub(super) hindsight: Arc<Hindsight>,
    /// From the world of the refined poses to this one.
    pub(super) levelling: Pose,
    /// By how much that has turned in about the last second. It shows as motion, and is none.
    pub(super) levelled_rad: f64,
    /// This world has been brought level since its map began.
    pub(super) is_level: bool,
    /// `None` until a receiver's fixes have given the heading.
    pub(super) earth: Option<OnEarth>,
    /// From this world to the map, by the drift that they have shown.
    pub(super) by_gnss: Pose,
    pub usage: Usage,
    pub imu_used_at: Option<Time>,
    /// Those that ought to be in use.
    pub sensors: Arc<[SensorId]>,
    pub restarts: u32,
}

impl Estimate {
    fn overdue_s(&self, used_at: Option<Time>, now: Time) -> f64 {
        used_at.map_or(f64::INFINITY, |used| now.since(used).abs() - self.usage.period_s - LIDAR_GRACE_S)
    }

    /// The last of the sensor's measurements that the pose rests on. The first lidar answers for all of them.
    pub fn used_at(&self, sensor: SensorId) -> Option<Time> {
        let used_at = match sensor.kind {
            SensorKind::Lidar if sensor == SensorId::LIDAR => self.usage.lidar_used_at,
            SensorKind::Lidar => self.lidar_used_at(sensor),
            SensorKind::Imu => self.imu_used_at,
            SensorKind::Camera => self.usage.camera_used_at,
            SensorKind::Wheel => self.usage.wheel_used_at,
            SensorKind::Gnss => self.usage.gnss_used_at,
        };
        used_at.filter(|_| self.sensors.contains(&sensor))
    }

    fn lidar_used_at(&self, sensor: SensorId) -> Option<Time> {
        let lidars = self.sensors.iter().filter(|lidar| lidar.kind == SensorKind::Lidar);
        lidars.zip(self.usage.lidars_used_at).find(|(lidar, _)| **lidar == sensor)?.1
    }

    pub fn is_in_use(&self, sensor: SensorId, now: Time) -> bool {
        match sensor.kind {
            SensorKind::Lidar => self.overdue_s(self.lidar_used_at(sensor), now) <= 0.0,
            kind => self.sensors.contains(&sensor) && self.rests_on(kind, now),
        }
    }

    /// On any sensor of this kind.
    fn rests_on(&self, kind: SensorKind, now: Time) -> bool {
        let within = |used_at: Option<Time>, grace_s: f64| used_at.is_some_and(|used| now.since(used).abs() < grace_s);
        match kind {
            SensorKind::Lidar => self.overdue_s(self.usage.lidar_used_at, now) <= 0.0,
            SensorKind::Imu => within(self.imu_used_at, IMU_GRACE_S),
            SensorKind::Camera => self.usage.sees && self.overdue_s(self.usage.aided_at, now) <= 0.0,
            SensorKind::Wheel => within(self.usage.wheel_used_at, WHEEL_GRACE_S),
            SensorKind::Gnss => within(self.usage.gnss_used_at, GNSS_GRACE_S),
        }
    }

    /// Of a pose that is published `now`, with the one that was published about a second `earlier`.
    pub(super) fn integrity(&self, earlier: TimedPose, now: TimedPose) -> Integrity {
        // Lidars stand in for each other.
        let is_in_use = |sensor: &SensorId| self.rests_on(sensor.kind, now.time);
        let is_inertial = self.sensors.iter().any(|sensor| sensor.kind == SensorKind::Imu && is_in_use(sensor));
        let coast_s = if is_inertial { INERTIAL_COAST_S } else { BLIND_COAST_S };
        // With no gyro, the aids cannot follow a turn.
        let held_at = self.usage.aided_at.max(self.usage.held_at.filter(|_| is_inertial));
        let bound = self.bound(earlier, now).filter(|bound| (bound.size.linear + bound.size.angular).is_finite());
        let lacks_one = !self.sensors.iter().filter(|sensor| !sensor.kind.is_aid()).all(is_in_use);
        let reason = bound.and_then(|bound| bound.breach).or(lacks_one.then_some(Reason::SensorUnused));
        let state = match self.phase {
            Phase::Initializing => State::Initializing,
            Phase::Restarting => State::Lost,
            Phase::Running if bound.is_none() || self.overdue_s(held_at, now.time) > coast_s => State::Lost,
            Phase::Running if reason.is_some() => State::Degraded,
            Phase::Running => State::Tracking,
        };
        let bound = bound.filter(|_| self.phase == Phase::Running).map(|bound| bound.size);
        Integrity { state, reason: reason.filter(|_| state == State::Degraded), bound }
    }

    fn bound(&self, earlier: TimedPose, now: TimedPose) -> Option<Bound> {
        let body = self.body.as_ref()?;
        let in_hindsight = self.hindsight.pose_at(earlier.time).map(|pose| self.world_from_odometry * pose);
        let best = in_hindsight.unwrap_or_else(|| body.pose_at(earlier.time)).inv_mul(&body.pose_at(now.time));
        Some(self.hindsight.bound(&Motion {
            span: Span { start: now.time.plus(-HORIZON_S), end: now.time },
            published: earlier.pose.inv_mul(&now.pose),
            best,
            sigma: TwistSize::sigma_of(&body.pose_covariance_at(now.time)),
        }))
    }

    /// The directions that only the prediction holds.
    pub fn unconstrained_at(&self, now: Time) -> usize {
        let is_unseen = self.overdue_s(self.usage.aided_at, now) > 0.0;
        let is_held = self.rests_on(SensorKind::Wheel, now) || self.rests_on(SensorKind::Gnss, now);
        match (is_unseen, is_held) {
            (true, true) => 3,
            (true, false) => 6,
            (false, true) => self.usage.unconstrained.saturating_sub(self.usage.shifts),
            (false, false) => self.usage.unconstrained,
        }
    }

    /// Of position, then attitude, in the world's axes. The filter knows only the error against the map around it.
    /// This covers the last second's motion, and all that has built up along blind directions.
    pub fn covariance_at(&self, now: Time) -> Mat6 {
        let Some(body) = &self.body else { return Mat6::identity() * UNKNOWN_VARIANCE };
        let turn = se3::turning(&body.world_from_body.rotation);
        let mut covariance = turn * body.pose_covariance_at(now) * turn.transpose() * BOTH_ENDS;
        (3..5).for_each(|axis| covariance[(axis, axis)] += self.levelled_rad.powi(2));
        let travel = body.world_from_body.rotation * se3::linear(&body.velocity) * HORIZON_S;
        let swing = travel.cross_matrix();
        let mut drift = swing * covariance.fixed_view::<3, 3>(3, 3) * swing.transpose()
            + Mat3::identity() * ((DRIFT * travel.norm()).powi(2) + FLOOR_M.powi(2));
        if self.usage.unconstrained < self.usage.open {
            drift += travel * travel.transpose() * CAMERA_SCALE.powi(2);
        }
        covariance.fixed_view_mut::<3, 3>(0, 0).add_assign(drift);
        covariance += self.drift * self.drift.transpose();
        (covariance + covariance.transpose()) / 2.0
    }

    /// Of the velocity, then the rate of turn, in the body's axes. It grows while nothing is measured.
    pub(super) fn velocity_covariance_at(&self, now: Time) -> Mat6 {
        self.body.as_ref().map_or(Mat6::identity() * UNKNOWN_VARIANCE, |body| body.coasted(now).velocity_covariance())
    }
}

impl State {
    pub const ALL: [Self; 4] = [Self::Initializing, Self::Tracking, Self::Degraded, Self::Lost];
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}
