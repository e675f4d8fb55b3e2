//! A snapshot of the estimator, which can answer for any instant soon after it.
//!
//! Health is judged against the time of asking, so a silent sensor shows even though it causes no event.

use serde::{Deserialize, Serialize};

use crate::math::{Mat6, Time, se3};
use crate::motion::Kinematics;

/// A sweep is overdue this long after the next one should have ended.
const LIDAR_GRACE_S: f64 = 0.09;
const IMU_GRACE_S: f64 = 0.1;
/// How long a pose is worth steering by with no lidar: on the IMU, and on nothing.
const INERTIAL_COAST_S: f64 = 2.0;
const BLIND_COAST_S: f64 = 0.5;
/// The variance of a pose that is not known at all.
const UNKNOWN_VARIANCE: f64 = 1e6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Initializing,
    Tracking,
    Degraded,
    Lost,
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
    pub lidar_used_at: Option<Time>,
    pub imu_used_at: Option<Time>,
    pub(super) sweep_period_s: f64,
    pub(super) unconstrained: usize,
    pub(super) expects_imu: bool,
    pub restarts: u32,
}

impl Estimate {
    fn lidar_overdue_s(&self, now: Time) -> f64 {
        self.lidar_used_at.map_or(f64::INFINITY, |used| now.since(used).abs() - self.sweep_period_s - LIDAR_GRACE_S)
    }

    pub fn state_at(&self, now: Time) -> State {
        let inertial = self.imu_used_at.is_some_and(|used| now.since(used) < IMU_GRACE_S);
        let coast_s = if inertial { INERTIAL_COAST_S } else { BLIND_COAST_S };
        match self.phase {
            Phase::Initializing => State::Initializing,
            Phase::Restarting => State::Lost,
            Phase::Running if self.lidar_overdue_s(now) > coast_s => State::Lost,
            Phase::Running if self.unconstrained_at(now) > 0 || (self.expects_imu && !inertial) => State::Degraded,
            Phase::Running => State::Tracking,
        }
    }

    /// The directions that only the prediction holds.
    pub fn unconstrained_at(&self, now: Time) -> usize {
        if self.lidar_overdue_s(now) > 0.0 { 6 } else { self.unconstrained }
    }

    /// Of position, then attitude, in the world's axes.
    pub fn covariance_at(&self, now: Time) -> Mat6 {
        let Some(body) = &self.body else { return Mat6::identity() * UNKNOWN_VARIANCE };
        let turn = se3::turning(&body.world_from_body.rotation);
        let covariance = turn * body.pose_covariance_at(now) * turn.transpose() + self.drift * self.drift.transpose();
        (covariance + covariance.transpose()) / 2.0
    }
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}
