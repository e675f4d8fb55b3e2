//! Where the odometry's frame lies on the Earth, and where the map does.
//!
//! The odometry drifts, so its tie holds only about the body, and wanders as the body goes. The map's site is where
//! that tie began. Their errors start as one, so fixes go on refining the site for as long as they say anything about
//! it. What parts the two is the drift.

use nalgebra::SMatrix;

use super::epoch::AidedEpoch;
use super::states::{SITE, TIE, sigma};
use crate::estimation::math::earth::Geodetic;
use crate::estimation::math::{Mat3, Mat6, Pose, Rotation, Time, Twist, Vec3, se3};
use crate::estimation::motion::inertial::Up;
use crate::estimation::motion::joint::{AidCovariance, BODY, Joint, Observation, POSE, rows_at};

/// How far the odometry drifts over a metre: on the level and in height, and in heading and tilt.
const LEVEL_WALK_M: f64 = 0.01;
const HEIGHT_WALK_M: f64 = 0.02;
const HEADING_WALK_RAD: f64 = 5e-5;
const TILT_WALK_RAD: f64 = 1e-4;
/// The IMU's "up" keeps its error for about this long. With no IMU, the body starts only about level.
const UP_MEMORY_S: f64 = 60.0;
const UNLEVELLED_RAD: f64 = 0.15;
/// Beyond this standard deviation, the heading has to be found anew. A second of turning unseen takes it there.
const LOST_HEADING_RAD: f64 = 0.3;
/// The height of a place on land, before any fix has given one. It counts as known within a thirtieth of that.
const UNKNOWN_HEIGHT_M: f64 = 3000.0;

#[derive(Clone, Copy, Debug)]
pub struct Tie {
    pub ecef_from_odometry: Pose,
    /// Where the body was when the errors were last carried on, and when.
    pivot: Vec3,
    time: Time,
    /// The map's bending that has been undone.
    bend: Option<Vec3>,
}

/// How well a new tie is known.
pub struct TieSigma {
    pub level_m: f64,
    /// `None` if the fixes have no height.
    pub height_m: Option<f64>,
    pub heading_rad: f64,
}

/// The odometry on the Earth.
#[derive(Clone, Copy, Debug)]
pub struct Placed {
    pub ecef_from_odometry: Pose,
    /// A frame that is fixed in the map. It is level if there is an IMU.
    pub ecef_from_site: Pose,
    /// Of the body's place, along its worst level axis.
    pub sigma_m: f64,
    pub has_height: bool,
}

impl Tie {
    pub fn new(ecef_from_odometry: Pose, sigma: &TieSigma, joint: &mut Joint, epoch: &AidedEpoch) -> Self {
        let tie = Self {
            ecef_from_odometry,
            pivot: epoch.body.world_from_body.translation.vector,
            time: epoch.body.time,
            bend: epoch.bend,
        };
        let tilt_rad = epoch.up.map_or(UNLEVELLED_RAD, |up| up.sigma_rad);
        let shift = Vec3::new(sigma.level_m, sigma.level_m, sigma.height_m.unwrap_or(UNKNOWN_HEIGHT_M));
        joint.reset(TIE, &tie.covariance_of(&se3::twist(shift, Vec3::new(tilt_rad, tilt_rad, sigma.heading_rad))));
        tie
    }

    /// The frame east, north and up at the body. Its errors are from now on the site's.
    pub fn found_site(&self, joint: &mut Joint, epoch: &AidedEpoch) -> Pose {
        let mut map = se3::turning(&self.enu_from_odometry());
        if epoch.up.is_some() {
            map.fixed_rows_mut::<2>(3).fill(0.0);
        }
        joint.transform(SITE, &rows_at(TIE, &map), &Mat6::zeros());
        se3::pose(self.place().in_ecef(), self.place().ecef_from_enu())
    }

    /// Of the body.
    pub fn place(&self) -> Geodetic {
        Geodetic::of(&se3::transform(&self.ecef_from_odometry, &self.pivot))
    }

    pub fn enu_from_odometry(&self) -> Rotation {
        self.place().ecef_from_enu().inverse() * self.ecef_from_odometry.rotation
    }

    /// From standard deviations in the axes east, north and up.
    fn covariance_of(&self, sigmas: &Twist) -> Mat6 {
        let root = se3::turning(&self.enu_from_odometry().inverse()) * Mat6::from_diagonal(sigmas);
        root * root.transpose()
    }

    /// Carries the errors on to the epoch's end. The odometry drifts `excess` times as much as usual, in variance.
    pub fn advance(&mut self, joint: &mut Joint, epoch: &AidedEpoch, excess: f64) {
        let body = &epoch.body.world_from_body;
        let step = body.translation.vector - std::mem::replace(&mut self.pivot, body.translation.vector);
        let seconds = epoch.body.time.since(std::mem::replace(&mut self.time, epoch.body.time));
        if let (Some(undone), Some(bend)) = (std::mem::replace(&mut self.bend, epoch.bend), epoch.bend) {
            self.turn(undone - bend);
        }
        let carried = rows_at(TIE, &se3::triangular(Mat3::identity(), -step.cross_matrix()));
        let taken_over = rows_at(POSE, &(se3::turning(&body.rotation) * epoch.taken_over));
        let walk =
            Twist::new(LEVEL_WALK_M, LEVEL_WALK_M, HEIGHT_WALK_M, TILT_WALK_RAD, TILT_WALK_RAD, HEADING_WALK_RAD);
        let unseen_turn = Twist::b() * if epoch.knows_turn() { 0.0 } else { LOST_HEADING_RAD };
        let noise = self.covariance_of(&walk) * step.norm() * excess + self.covariance_of(&unseen_turn) * seconds.abs();
        joint.transform(TIE, &(carried + taken_over), &noise);

        let Some(Up { direction: up, sigma_rad }) = epoch.up.filter(|_| seconds > 0.0) else { return };
        let axes = se3::matrix_of(&self.enu_from_odometry());
        let by_turn = (axes * -up.cross_matrix()).fixed_rows::<2>(0).into_owned();
        let plumb = Observation { residual: -(axes * up).xy(), jacobian: rows_at(TIE + 3, &by_turn) };
        joint.observe(&plumb, &(SMatrix::identity() * sigma_rad.powi(2) * (2.0 * UP_MEMORY_S / seconds).max(1.0)));
    }

    /// Whether the heading is still known well enough for a linear filter.
    pub fn has_heading(&self, joint: &Joint) -> bool {
        let up = self.enu_from_odometry().inverse() * Vec3::z();
        up.dot(&(joint.covariance.fixed_view::<3, 3>(TIE + 3, TIE + 3) * up)) < LOST_HEADING_RAD.powi(2)
    }

    /// For a speed that is off by `sigma` along the open directions. It errs the same way all along, so the standard
    /// deviations of the distance add, and not the variances.
    pub fn stray(&self, joint: &mut Joint, epoch: &AidedEpoch, sigma: f64) {
        let shifts = se3::isotropic(1.0, 0.0);
        let open = se3::turning(&epoch.body.world_from_body.rotation) * shifts * epoch.unmeasured.projector * shifts;
        let shape = open * open.transpose();
        let variance = shape.dot(&joint.covariance.fixed_view::<6, 6>(TIE, TIE)) / shape.trace().max(1.0);
        let growth = (variance.max(0.0).sqrt() + sigma * epoch.body.time.since(self.time).abs()).powi(2) - variance;
        joint.transform(TIE, &rows_at(TIE, &Mat6::identity()), &(shape * growth));
    }

    pub fn doubt_height(&self, joint: &mut Joint, sigma_m: f64) {
        let doubt = self.covariance_of(&se3::twist(Vec3::z() * sigma_m, Vec3::zeros()));
        joint.transform(TIE, &rows_at(TIE, &Mat6::identity()), &doubt);
    }

    /// How a point of the odometry's frame moves with the tie's errors.
    pub fn jacobian(&self, point: &Vec3) -> SMatrix<f64, 3, 6> {
        se3::triangular(Mat3::identity(), (self.pivot - point).cross_matrix()).fixed_rows::<3>(0).into()
    }

    pub fn corrected(mut self, joint: &Joint) -> Self {
        self.ecef_from_odometry *= Pose::from(joint.error::<3>(TIE));
        self.turn(joint.error::<3>(TIE + 3));
        self
    }

    /// About the body.
    fn turn(&mut self, by: Vec3) {
        self.ecef_from_odometry *= Pose::rotation_wrt_point(Rotation::from_scaled_axis(by), self.pivot.into());
        self.ecef_from_odometry.rotation.renormalize_fast();
    }

    pub fn placed(&self, ecef_from_site: Pose, covariance: &AidCovariance) -> Placed {
        let axes = se3::matrix_of(&self.enu_from_odometry());
        let in_enu = axes * covariance.fixed_view::<3, 3>(TIE - BODY, TIE - BODY) * axes.transpose();
        let level = in_enu.fixed_view::<2, 2>(0, 0);
        let worst = level.trace() / 2.0 + ((level[0] - level[3]) / 2.0).hypot(level[1]);
        Placed {
            ecef_from_odometry: self.ecef_from_odometry,
            ecef_from_site,
            sigma_m: worst.max(0.0).sqrt(),
            has_height: (0..3).all(|axis| sigma(covariance, TIE + axis) < UNKNOWN_HEIGHT_M / 30.0),
        }
    }
}
