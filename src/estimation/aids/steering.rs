//! Steers the odometry along the open directions by the drift that the aids show.
//!
//! There the map has taken over the pose's error, so correcting the filter mends only the last few tenths of a second.
//! The rest is mended by moving map and pose together.

use super::epoch::AidedEpoch;
use super::states::ASTRAY;
use crate::estimation::math::{Mat3, Pose, Time, TimedPose, Twist, TwistSize, se3};
use crate::estimation::motion::joint::{Joint, POSE, TWIST, rows_at};

/// The wheels mend what has gone astray over about this long.
const ASTRAY_S: f64 = 10.0;
/// Steering is a motion that the body has not made. So it is no faster than this many standard deviations of the
/// velocity, and a noisy fix does not shake a pose that the wheels hold well.
const RATE_SIGMAS: f64 = 2.0;
/// Wheels report at least once a second.
const SLOWEST_STEP_S: f64 = 1.5;

#[derive(Clone, Copy, Debug, Default)]
pub struct Steering {
    /// The end of the last epoch, and how long that was after the one before.
    time: Option<Time>,
    step_s: f64,
    /// A shift and a turn about the body, in the odometry's axes.
    pending: Twist,
    /// Where the body has stopped, and when it was last known to stand.
    stood: Option<TimedPose>,
}

impl Steering {
    pub fn advance(&mut self, joint: &mut Joint, epoch: &AidedEpoch) {
        self.step_s =
            self.time.replace(epoch.body.time).map_or(f64::INFINITY, |last| epoch.body.time.since(last).abs());
        let kept = rows_at(ASTRAY, &(Mat3::identity() * (-self.step_s / ASTRAY_S).exp()));
        let taken_over = se3::matrix_of(&epoch.body.world_from_body.rotation) * epoch.taken_over.fixed_rows::<3>(0);
        joint.transform(ASTRAY, &(kept + rows_at(POSE, &taken_over)), &Mat3::zeros());
    }

    /// Notes what the observations so far have shown to have gone astray.
    pub fn note_astray(&mut self, joint: &Joint) {
        self.pending.fixed_rows_mut::<3>(0).zip_apply(&joint.error::<3>(ASTRAY), |sum, term| *sum += term);
    }

    /// Takes the drift that fixes have shown, as a perturbation of the pose. Returns a motion in the odometry's frame.
    pub fn steer(&mut self, joint: &Joint, epoch: &AidedEpoch, drift: &Twist) -> Pose {
        self.stood = None;
        let body = &epoch.body.world_from_body;
        let from_body = se3::turning(&body.rotation);
        let due = epoch.unmeasured.projector * (from_body.transpose() * self.pending + drift);
        let rate = TwistSize::sigma_of(&joint.covariance.fixed_view::<6, 6>(TWIST, TWIST).into()) * RATE_SIGMAS;
        let most = rate * self.step_s.min(ASTRAY_S);
        let step =
            se3::twist(se3::linear(&due).cap_magnitude(most.linear), se3::angular(&due).cap_magnitude(most.angular));
        self.pending = from_body * (due - step);
        body * se3::exp(&step) * body.inverse()
    }

    /// Whether the body stood at a reading that is so recent that the next may say the same.
    pub fn may_stand(&self, epoch: &AidedEpoch) -> bool {
        self.stood.is_some_and(|stood| epoch.body.time.since(stood.time) < SLOWEST_STEP_S)
    }

    /// For a body that stands: the perturbation that takes its pose back to where it stopped. The IMU's noise is no
    /// state, so nothing else keeps it from adding up.
    pub fn pin(&mut self, joint: &Joint, epoch: &AidedEpoch) -> Twist {
        let body = se3::plus(&epoch.body.world_from_body, &joint.error::<6>(POSE));
        let back = se3::between(&body, &self.stood.map_or(body, |stood| stood.pose));
        // Gravity holds the tilt, and the filter would take any other opinion of that for a bias.
        let up = epoch.up.map(|up| body.rotation.inverse() * up.direction);
        let turn = up.map_or(se3::angular(&back), |up| up * up.dot(&se3::angular(&back)));
        let shift = epoch.unmeasured.projector * se3::twist(se3::linear(&back), turn);
        self.stood = Some(TimedPose { time: epoch.body.time, pose: se3::plus(&body, &shift) });
        self.pending = Twist::zeros();
        shift
    }
}
