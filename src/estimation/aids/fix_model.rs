//! What a fix measures: the antenna's place a moment ago, with an error that mostly lasts.

use nalgebra::Matrix4;

use super::epoch::AidedEpoch;
use super::states::{ANTENNA_SHIFT, FIX_CLOCK, TIE, WANDER, shift_sigma_m, sigma, sigmas};
use super::tie::Tie;
use crate::estimation::math::earth::Geodetic;
use crate::estimation::math::{Mat3, Pose, Time, Vec3, se3};
use crate::estimation::measurement::{Calibrated, GnssFix};
use crate::estimation::motion::joint::{AidCovariance, Joint, Observation, POSE, TWIST, rows_at};

/// A receiver takes some tens of milliseconds to solve and send a fix.
const CLOCK_SIGMA_S: f64 = 0.06;
/// All but this share of a fix's variance wanders.
const FRESH_SHARE: f64 = 0.1;
/// No antenna is placed better than this, and no stamp is steadier.
const LEAST_SIGMA_M: f64 = 0.01;
const JITTER_S: f64 = 0.003;

#[derive(Clone, Copy, Debug)]
pub struct FixModel {
    pub body_from_antenna: Pose,
    /// To add to the stamps, besides what the config has added.
    offset_s: f64,
    /// In the standard deviations that the receiver claims.
    wander: Vec3,
    last: Option<Claim>,
}

#[derive(Clone, Copy, Debug)]
struct Claim {
    time: Time,
    sigmas: Vec3,
}

/// The antenna when a fix was really taken, in the odometry's frame.
pub struct Antenna {
    time: Time,
    pub pose: Pose,
    velocity: Vec3,
}

/// The covariance of what is new in a fix's error, by what it is needed for.
pub struct FixNoise {
    pub usual: Mat3,
    /// A fix within what it claims is never an outlier, however the receiver filters them.
    pub widest: Mat3,
}

impl FixModel {
    pub fn new(body_from_antenna: Pose, joint: &mut Joint) -> Self {
        let sigmas = Vec3::repeat(shift_sigma_m(&body_from_antenna)).push(CLOCK_SIGMA_S);
        joint.reset(ANTENNA_SHIFT, &Matrix4::from_diagonal(&sigmas.component_mul(&sigmas)));
        Self { body_from_antenna, offset_s: 0.0, wander: Vec3::zeros(), last: None }
    }

    pub fn antenna(&self, epoch: &AidedEpoch, fix: &GnssFix) -> Antenna {
        let body = (epoch.body_at)(fix.time.plus(self.offset_s));
        let pose = body.world_from_body * Pose::from(self.body_from_antenna.translation.vector);
        // The swing of the lever arm is mostly vibration, which would only seem to show the clock.
        Antenna { time: body.time, pose, velocity: pose.rotation * se3::linear(&body.velocity) }
    }

    /// The next fix shares no error with those before.
    pub fn forget(&mut self) {
        self.last = None;
    }

    /// Carries the wander on to `fix`. One that claims another accuracy is another kind of solution, with other errors.
    pub fn advance(&mut self, joint: &mut Joint, fix: &GnssFix) {
        let sigmas = claimed(fix);
        let kept = self.last.replace(Claim { time: fix.time, sigmas }).map_or(Vec3::zeros(), |last| {
            let alike = last.sigmas.zip_map(&sigmas, |before, now| before.min(now) / before.max(now));
            alike * (-fix.time.since(last.time).abs() / GnssFix::WANDER_S).exp()
        });
        self.wander.component_mul_assign(&kept);
        let fresh = kept.map(|kept| (1.0 - kept * kept) * (1.0 - FRESH_SHARE));
        joint.transform(WANDER, &rows_at(WANDER, &Mat3::from_diagonal(&kept)), &Mat3::from_diagonal(&fresh));
    }

    /// East, north and up. The last row is zero for a fix with no height.
    pub fn observation(&self, tie: &Tie, epoch: &AidedEpoch, antenna: &Antenna, fix: &GnssFix) -> Observation<3> {
        let point = antenna.pose.translation.vector;
        let predicted = Geodetic::of(&se3::transform(&tie.ecef_from_odometry, &point));
        let height_m = fix.height.map_or(predicted.height_m, |height| height.metres);
        let miss = predicted.enu_of(&Geodetic { latitude_longitude: fix.latitude_longitude, height_m });

        let body = &epoch.body.world_from_body;
        let axes = se3::matrix_of(&body.rotation);
        let arm = se3::transform(&body.inverse(), &point);
        let in_odometry = rows_at(POSE, &axes)
            + rows_at(POSE + 3, &(axes * -arm.cross_matrix()))
            + rows_at(TWIST, &(axes * antenna.time.since(epoch.body.time)))
            + rows_at(ANTENNA_SHIFT, &se3::matrix_of(&antenna.pose.rotation))
            + rows_at(FIX_CLOCK, &antenna.velocity)
            + rows_at(TIE, &tie.jacobian(&point));
        let by_wander = Mat3::from_diagonal(&claimed(fix));
        let measured = Mat3::from_diagonal(&Vec3::new(1.0, 1.0, if fix.height.is_some() { 1.0 } else { 0.0 }));
        Observation {
            residual: measured * (miss - by_wander * self.wander),
            jacobian: measured * (se3::matrix_of(&tie.enu_from_odometry()) * in_odometry + rows_at(WANDER, &by_wander)),
        }
    }

    /// The innovations have lately had `excess` times the usual variance.
    pub fn noise(tie: &Tie, antenna: &Antenna, fix: &GnssFix, excess: f64) -> FixNoise {
        let stated = Mat3::from_diagonal(&claimed(fix).map(|sigma| sigma * sigma));
        let jitter = tie.enu_from_odometry() * antenna.velocity * JITTER_S;
        let jitter = jitter * jitter.transpose();
        let usual = (stated * FRESH_SHARE + jitter) * excess;
        FixNoise { usual, widest: usual + stated + jitter / FRESH_SHARE }
    }

    pub fn correct(&mut self, joint: &Joint, epoch: &AidedEpoch) {
        self.wander += joint.error::<3>(WANDER);
        if epoch.can_calibrate() {
            self.body_from_antenna.translation.vector += joint.error::<3>(ANTENNA_SHIFT);
            self.offset_s += joint.errors[FIX_CLOCK];
        }
    }

    pub fn mount(&self, covariance: &AidCovariance) -> Calibrated {
        Calibrated {
            body_from_sensor: self.body_from_antenna,
            offset_s: self.offset_s,
            turn_sigmas: Vec3::zeros(),
            shift_sigmas: sigmas(covariance, ANTENNA_SHIFT),
            offset_sigma: sigma(covariance, FIX_CLOCK),
        }
    }
}

/// East, north and up.
pub fn claimed(fix: &GnssFix) -> Vec3 {
    let vertical = fix.height.map_or(fix.sigma_m, |height| height.sigma_m);
    Vec3::new(fix.sigma_m, fix.sigma_m, vertical).map(|sigma| sigma.hypot(LEAST_SIGMA_M))
}
