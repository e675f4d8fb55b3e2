//! A further lidar's mount and clock, from where its points lie in a map that only the first lidar has made.
//!
//! The map that all lidars share would not do. A lidar mostly sees again what it put there itself, and that fits under
//! any mount.

use super::mount_filter::{MountFilter, prior_covariance};
use crate::estimation::math::{Mat6, Pose, PoseEvidence, Twist, TwistSize, se3};
use crate::estimation::measurement::{Calibrated, Vantage};

/// The map has drifted by about this much since it was made, and alike for some sweeps.
const MAP_ERROR: TwistSize = TwistSize { linear: 0.03, angular: 3e-3 };
/// With each check, this share of a rig file's variance comes back, so that a mount which has slipped is followed.
const WANDER: f64 = 1e-6;
/// A lidar joins the map after so many checks, and is checked with each sweep for the first so many.
const FIRST_CHECKS: u32 = 5;
const EAGER_CHECKS: u32 = 50;
const SWEEPS_PER_CHECK: u32 = 4;
/// Of its residuals on upright surfaces, this share must fit for a check to count.
const FITTING_SHARE: f64 = 0.5;
/// A lidar is set aside when this share of the last ten checks or so has failed, and is taken back under the second.
const MISPLACED: f64 = 0.7;
const REDEEMED: f64 = 0.3;
const RATE: f64 = 0.1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Standing {
    /// Its points might spoil the map, and are used only if there are no others.
    #[default]
    Unchecked,
    InUse,
    /// It sees the first lidar's surfaces, and no mount near the given one makes it fit them.
    Misplaced,
}

/// One sweep, matched by itself.
pub struct Check {
    /// What it was taken with.
    pub vantage: Vantage,
    /// The body in mid-sweep, as all lidars together have it.
    pub world_from_body: Pose,
    pub velocity: Twist,
    pub overlap: Overlap,
}

pub enum Overlap {
    /// It sees next to nothing of the map.
    None,
    /// With where it alone puts the body, and the share of its residuals on upright surfaces that fit there.
    Some { seen: Box<PoseEvidence>, share: f64 },
}

#[derive(Clone, Debug)]
pub struct LidarFilter {
    filter: MountFilter,
    pub standing: Standing,
    checks: u32,
    /// The share of the last checks with an overlap that have failed, and the weight of them all.
    failed: f64,
    weight: f64,
    /// At the last check.
    velocity: Twist,
}

impl LidarFilter {
    pub fn new(body_from_lidar: Pose) -> Self {
        Self {
            filter: MountFilter::new(body_from_lidar),
            standing: Standing::Unchecked,
            checks: 0,
            failed: 0.0,
            weight: 0.0,
            velocity: Twist::zeros(),
        }
    }

    pub fn found(&self) -> Calibrated {
        self.filter.found()
    }

    /// Of the lidar with this index.
    pub fn vantage(&self, lidar: usize) -> Vantage {
        let MountFilter { body_from_sensor, offset_s, covariance } = &self.filter;
        let jacobian =
            se3::adjoint(&body_from_sensor.inverse()) * self.filter.jacobian(&Mat6::identity(), &self.velocity);
        let sigma = TwistSize::sigma_of(&(jacobian * covariance * jacobian.transpose()));
        Vantage { lidar, body_from_lidar: *body_from_sensor, offset_s: *offset_s, sigma }
    }

    /// Whether the sweep with this number is to be checked.
    pub fn is_due(&self, sweep: u32) -> bool {
        self.checks < EAGER_CHECKS || sweep.is_multiple_of(SWEEPS_PER_CHECK)
    }

    pub fn update(&mut self, Check { vantage, world_from_body, velocity, overlap }: &Check) {
        self.checks += 1;
        self.velocity = *velocity;
        if let Overlap::Some { seen, share } = overlap {
            let fits = *share > FITTING_SHARE;
            self.weight += (1.0 - self.weight) * RATE;
            self.failed += (f64::from(!fits) - self.failed) * RATE / self.weight;
            if fits {
                let misplacement = self.filter.body_from_sensor * vantage.body_from_lidar.inverse();
                let retimed = se3::plus(world_from_body, &(velocity * (self.filter.offset_s - vantage.offset_s)));
                let jacobian =
                    se3::adjoint(&misplacement.inverse()) * self.filter.jacobian(&Mat6::identity(), velocity);
                self.filter.covariance += prior_covariance() * WANDER;
                self.filter
                    .update(&seen.blurred(&MAP_ERROR.covariance()).on_parameters(&(retimed * misplacement), &jacobian));
            }
        }
        self.standing = match self.standing {
            _ if self.checks < FIRST_CHECKS => Standing::Unchecked,
            _ if self.failed > MISPLACED && self.weight > 3.0 * RATE => Standing::Misplaced,
            Standing::Misplaced if self.failed > REDEEMED => Standing::Misplaced,
            _ => Standing::InUse,
        };
    }
}
