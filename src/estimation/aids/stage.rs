//! All that is known of the aids, and their part in an epoch. It outlives restarts, and any motion model.

use super::epoch::AidedEpoch;
use super::input::AidReadings;
use super::judged::FixVerdict;
use super::receiver::{Fixed, FoundReceiver, Judged, Receiver};
use super::states::CALIBRATION;
use super::steering::Steering;
use super::tie::Placed;
use super::wheels::{FoundWheels, WheelUse, Wheels};
use crate::estimation::math::{Pose, Time, Twist};
use crate::estimation::measurement::{Rig, SensorKind};
use crate::estimation::motion::Mat12;
use crate::estimation::motion::aided::Aided;
use crate::estimation::motion::joint::{AidCovariance, AidCross, Joint};

#[derive(Clone, Debug)]
pub struct Aids {
    wheels: Option<Wheels>,
    receiver: Option<Receiver>,
    pub covariance: AidCovariance,
    steering: Steering,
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
    /// They were, and it is not zero, which is also what a dead source gives.
    pub confirms_speed: bool,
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
                steering: Steering::default(),
                placed: None,
            })
        })
    }

    /// Drops what was in the odometry's frame.
    pub fn forget_frame(&mut self) {
        self.receiver.iter_mut().for_each(Receiver::untie);
        self.steering = Steering::default();
        self.placed = None;
    }

    /// A slower stage has found that the odometry's poses are off by `shift`.
    pub fn follow(&mut self, shift: &Pose) {
        self.receiver.iter_mut().for_each(|receiver| receiver.follow(shift));
        self.placed.iter_mut().for_each(|placed| placed.ecef_from_odometry *= shift);
    }

    pub fn observe(&mut self, mut joint: Joint, epoch: &AidedEpoch, readings: &AidReadings) -> (Aided, AidOutcome) {
        self.receiver.iter_mut().for_each(|receiver| receiver.advance(&mut joint, epoch));
        self.steering.advance(&mut joint, epoch);
        let readings = if epoch.knows_turn() { readings } else { &AidReadings::default() };
        let wheels = self.wheels.as_mut().and_then(|wheels| wheels.observe(&mut joint, epoch, &readings.speeds));
        self.steering.note_astray(&joint);
        let fixed = self.receiver.as_mut().map(|receiver| receiver.observe(&mut joint, epoch, &readings.fixes));
        let Fixed { judged, drift, speed_doubt } = fixed.unwrap_or_default();
        let before = std::mem::replace(&mut self.covariance, joint.aid_covariance());
        if epoch.can_calibrate() {
            self.wheels.iter_mut().for_each(|wheels| wheels.correct(&joint));
        } else {
            // Errors that are allowed for but not corrected keep their own covariance (Schmidt's filter).
            let own = before.fixed_view::<CALIBRATION, CALIBRATION>(0, 0);
            self.covariance.fixed_view_mut::<CALIBRATION, CALIBRATION>(0, 0).copy_from(&own);
        }
        self.placed = self.receiver.as_ref().and_then(|receiver| receiver.placed(&self.covariance));

        let (shift, steering) = match wheels {
            Some(WheelUse::Standing) => (self.steering.pin(&joint, epoch), Pose::identity()),
            None if self.steering.may_stand(epoch) => (Twist::zeros(), Pose::identity()),
            _ => (Twist::zeros(), self.steering.steer(&joint, epoch, &drift)),
        };
        let is_used = matches!(wheels, Some(WheelUse::Rolling | WheelUse::Standing));
        self.receiver.iter_mut().filter(|_| is_used).for_each(|receiver| receiver.note_check(epoch.body.time));
        let outcome = AidOutcome {
            wheels,
            wheel_used_at: readings.speeds.last().filter(|_| is_used).map(|speed| speed.time),
            confirms_speed: is_used && readings.speeds.last().is_some_and(|last| last.speed != 0.0),
            fixes: judged,
            steering: (epoch.unmeasured.count > 0).then_some(steering),
        };
        (Aided { joint, shift, speed_doubt, holds: outcome.holds() }, outcome)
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
