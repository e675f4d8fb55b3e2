//! A Kalman filter on the camera's mount and clock, which lays each keyframe's motion beside the lidar's.

use super::mount_filter::MountFilter;
use crate::estimation::math::{Mat6, Pose, PoseEvidence, Twist, TwistSize, se3};
use crate::estimation::measurement::Calibrated;

/// The two motions differ by this much under a right mount, plus this share of their size.
const MOTION_ERROR: TwistSize = TwistSize { linear: 4e-3, angular: 1e-3 };
const MOTION_SHARE: f64 = 0.02;
/// The config stands until an estimate is this far from it, beyond three standard deviations.
const WRONG_MOUNT: TwistSize = TwistSize { linear: 0.02, angular: 4e-3 };
const WRONG_CLOCK_S: f64 = 2e-3;
/// Depths came through the mount that was in use, so this share of a change of it is doubted again.
const DEPTH_SHARE: f64 = 0.5;

/// Where a camera is on the body, and what is added to its stamps.
#[derive(Clone, Copy, Debug, Default)]
pub struct CameraMount {
    pub body_from_camera: Pose,
    pub offset_s: f64,
}

/// The body at a frame's time, as the lidar has it.
#[derive(Clone, Copy, Debug)]
pub struct Station {
    pub world_from_body: Pose,
    pub velocity: Twist,
    /// What had been added to the frame's stamp.
    pub offset_s: f64,
}

#[derive(Clone, Debug)]
pub struct CameraFilter {
    estimate: MountFilter,
    /// The config's mount, until it has been shown to be wrong. A measured rig is better than any estimate.
    given: Option<CameraMount>,
}

impl CameraFilter {
    pub fn new(body_from_camera: Pose) -> Self {
        let given = CameraMount { body_from_camera, offset_s: 0.0 };
        Self { estimate: MountFilter::new(body_from_camera), given: Some(given) }
    }

    /// What the odometry is to go by.
    pub fn in_use(&self) -> CameraMount {
        self.given.unwrap_or(CameraMount {
            body_from_camera: self.estimate.body_from_sensor,
            offset_s: self.estimate.offset_s,
        })
    }

    pub fn found(&self) -> Calibrated {
        self.estimate.found()
    }

    /// `seen` is where the camera alone puts the body at `frame`, from the keyframe and through the mount `used`.
    pub fn update(&mut self, [key, frame]: [&Station; 2], used: &Pose, seen: &PoseEvidence) {
        let MountFilter { body_from_sensor: body_from_camera, offset_s, .. } = self.estimate;
        let retimed = |one: &Station| se3::plus(&one.world_from_body, &(one.velocity * (offset_s - one.offset_s)));
        let motion = retimed(key).inv_mul(&retimed(frame));
        let misplacement = body_from_camera * used.inverse();
        let expected = key.world_from_body * misplacement.inv_mul(&(motion * misplacement));

        let carried = se3::adjoint(&motion.inverse());
        let jacobian =
            self.estimate.jacobian(&(Mat6::identity() - carried), &(frame.velocity - carried * key.velocity));
        let error = MOTION_ERROR + TwistSize::of(&se3::log(&motion)) * MOTION_SHARE;
        let jacobian = se3::adjoint(&misplacement.inverse()) * jacobian;
        let equations = seen.blurred(&error.covariance()).on_parameters(&expected, &jacobian);
        let before = self.in_use();
        self.estimate.update(&equations);

        let found = self.found();
        self.given.take_if(|given| {
            let shown = found.shown_error(&given.body_from_camera);
            shown.linear > WRONG_MOUNT.linear
                || shown.angular > WRONG_MOUNT.angular
                || found.shown_offset_s() > WRONG_CLOCK_S
        });
        let now = self.in_use();
        let doubt = (se3::displacement(&before.body_from_camera, &now.body_from_camera) * DEPTH_SHARE).push(0.0);
        self.estimate.covariance += doubt * doubt.transpose();
    }
}
