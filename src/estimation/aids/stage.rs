//! All that is known of the aids, and their part in an epoch. It outlives restarts, and any motion model.

use super::epoch::AidedEpoch;
use super::input::AidReadings;
use super::judged::FixVerdict;
use super::receiver::{Fixed, FoundReceiver, Judged, Receiver};
use super::states::ASTRAY;
use super::tie::Placed;
use super::wheels::{FoundWheels, WheelUse, Wheels};
use crate::estimation::math::{Mat3, Pose, Time, Twist, Vec3, se3};
use crate::estimation::measurement::{Rig, SensorKind};
use crate::estimation::motion::Mat12;
use crate::estimation::motion::aided::Aided;
use crate::estimation::motion::joint::{AidCovariance, AidCross, Joint, POSE, rows_at};

/// The pose is steered by what has gone astray over about this long. Older errors are the map's affair.
const ASTRAY_S: f64 = 10.0;

#[derive(Clone, Debug)]
pub struct Aids {
    wheels: Option<Wheels>,
    receiver: Option<Receiver>,
    pub covariance: AidCovariance,
    /// The end of the last epoch in this frame.
    time: Option<Time>,
    /// Where the body has stood since the last epoch.
    stands_at: Option<Pose>,
    /// `None` until the heading has been found.
    pub placed: Option<Placed>,
}

/// What the aids have done in an epoch.
#[derive(Default)]
pub struct AidOutcome {
    /// `None` if no speed came.
    pub wheels: Option<WheelUse>,
    /// The last of the speeds, if they were used.
    pub wheel_used_at: Option<Time>,
    pub fixes: Vec<Judged>,
    /// The drift that they have shown along the open directions, as a motion in the odometry's frame.
    pub steering: Option<Pose>,
}

impl AidOutcome {
    /// Whether any reading has been believed.
    pub fn holds(&self) -> bool {
        self.wheel_used_at.is_some() || self.fix_used_at().is_some()
    }

    pub fn fix_used_at(&self) -> Option<Time> {
        self.fixes.iter().rev().find(|judged| judged.verdict == FixVerdict::Used).map(|judged| judged.fix.time)
    }
}

impl Aids {
    /// `None` if the rig has none.
    pub fn new(rig: &Rig) -> Option<Box<Self>> {
        let mut joint = Joint::new(&Mat12::zeros(), &AidCross::zeros(), &AidCovariance::zeros());
        let wheels = rig.first(SensorKind::Wheel).map(|wheel| Wheels::new(wheel.body_from_sensor, &mut joint));
        let receiver = rig.first(SensorKind::Gnss).map(|gnss| Receiver::new(gnss.body_from_sensor, &mut joint));
        (wheels.is_some() || receiver.is_some()).then(|| {
            Box::new(Self {
                wheels,
                receiver,
                covariance: joint.aid_covariance(),
                time: None,
                stands_at: None,
                placed: None,
            })
        })
    }

    /// Drops what was in the odometry's frame.
    pub fn forget_frame(&mut self) {
        self.receiver.iter_mut().for_each(Receiver::untie);
        self.time = None;
        self.stands_at = None;
        self.placed = None;
    }

    /// A slower stage has found that the odometry's poses are off by `shift`.
    pub fn follow(&mut self, shift: &Pose) {
        self.receiver.iter_mut().for_each(|receiver| receiver.follow(shift));
        self.placed.iter_mut().for_each(|placed| placed.ecef_from_odometry *= shift);
    }

    pub fn observe(&mut self, mut joint: Joint, epoch: &AidedEpoch, readings: &AidReadings) -> (Aided, AidOutcome) {
        self.receiver.iter_mut().for_each(|receiver| receiver.advance(&mut joint, epoch));
        self.go_astray(&mut joint, epoch);
        let wheels = self.wheels.as_mut().and_then(|wheels| wheels.observe(&mut joint, epoch, &readings.speeds));
        let astray =
            epoch.body.world_from_body.rotation.inverse() * joint.error::<3>(ASTRAY) * super::wheels::tune("A", 1.0);
        let fixed = self.receiver.as_mut().map(|receiver| receiver.observe(&mut joint, epoch, &readings.fixes));
        let Fixed { judged, drift } = fixed.unwrap_or_default();
        let drift = drift + se3::twist(astray, Vec3::zeros());
        self.wheels.iter_mut().for_each(|wheels| wheels.correct(&joint));
        self.covariance = joint.aid_covariance();
        self.placed = self.receiver.as_ref().and_then(|receiver| receiver.placed(&self.covariance));

        // The noise of the IMU is no state, so only this keeps it from adding up in a body that stands.
        let open = epoch.unmeasured.projector;
        let body = se3::plus(&epoch.body.world_from_body, &joint.error::<6>(POSE));
        let stood_at = self.stands_at.take().filter(|_| matches!(wheels, Some(WheelUse::Standing)));
        let shift = stood_at.map_or(Twist::zeros(), |pose| open * se3::between(&body, &pose));
        self.stands_at = (wheels == Some(WheelUse::Standing)).then(|| se3::plus(&body, &shift));

        let is_needed = epoch.unmeasured.count > 0;
        let steers = is_needed && self.stands_at.is_none() && drift != Twist::zeros();
        let is_used = matches!(wheels, Some(WheelUse::Rolling | WheelUse::Standing));
        let outcome = AidOutcome {
            wheels,
            wheel_used_at: readings.speeds.last().filter(|_| is_used).map(|speed| speed.time),
            fixes: judged,
            steering: steers.then(|| se3::plus(&body, &(open * drift)) * body.inverse()),
        };
        (Aided { joint, shift, is_needed, holds: outcome.holds() }, outcome)
    }

    /// A speed that proves wrong has been so for a while, and most of the distance that it gave is in the map by now.
    fn go_astray(&mut self, joint: &mut Joint, epoch: &AidedEpoch) {
        let seconds = self.time.replace(epoch.body.time).map_or(f64::MAX, |last| epoch.body.time.since(last).abs());
        let kept = rows_at(ASTRAY, &(Mat3::identity() * (-seconds / ASTRAY_S).exp()));
        let taken_over = se3::matrix_of(&epoch.body.world_from_body.rotation) * epoch.taken_over.fixed_rows::<3>(0);
        joint.transform(ASTRAY, &(kept + rows_at(POSE, &taken_over)), &Mat3::zeros());
    }

    /// The body's velocity by the wheels alone.
    pub fn velocity_by(&self, readings: &AidReadings) -> Option<Twist> {
        self.wheels.as_ref()?.velocity_by(&readings.speeds)
    }

    pub fn found_wheels(&self) -> Option<FoundWheels> {
        self.wheels.as_ref().map(|wheels| wheels.found(&self.covariance))
    }

    pub fn found_receiver(&self) -> Option<FoundReceiver> {
        self.receiver.as_ref().map(|receiver| receiver.found(&self.covariance))
    }
}
