//! The motion model as an aid meets it: once an epoch's sweep and frames have been absorbed.

use super::inertial::{Head, ImuBuffer};
use super::joint::{AidCovariance, Joint};
use super::kinematics::Kinematics;
use super::prediction::{Belief, PredictedPath, Prediction};
use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::{Time, Twist};

/// What the aids have made of an epoch.
pub struct Aided {
    pub joint: Joint,
    /// Takes the pose back to where the body is known to have stayed.
    pub shift: Twist,
    /// A standard deviation to add to the speed's along the open directions.
    pub speed_doubt: f64,
    /// A reading has been believed.
    pub holds: bool,
}

impl Prediction {
    pub fn joint(&mut self, aids: &AidCovariance) -> Joint {
        match &mut self.belief {
            Belief::Inertial(filter) => filter.coupling().joint(aids),
            Belief::Continuous(window) => window.joint(aids),
        }
    }

    /// The body at about the time of the epoch whose path is given. With an IMU it is traced back from the newest
    /// state, so its errors are those of that state.
    pub fn body_at(&self, imu: &ImuBuffer, path: &PredictedPath, time: Time) -> Kinematics {
        match (&self.belief, path) {
            (Belief::Inertial(filter), _) => filter.kinematics(imu, time),
            // The belief has forgotten all but its last knot.
            (_, PredictedPath::Continuous(window)) | (Belief::Continuous(window), _) => {
                window.knot_at(time).kinematics()
            }
        }
    }

    /// Returns the body at the epoch's end.
    pub fn revise(
        &mut self,
        imu: &ImuBuffer,
        Aided { joint, shift, speed_doubt, holds }: &Aided,
        unmeasured: &Degeneracy,
    ) -> Kinematics {
        let root = unmeasured.projector.fixed_view::<3, 3>(0, 0) * *speed_doubt;
        let doubt = root * root.transpose();
        match &mut self.belief {
            Belief::Inertial(filter) => {
                filter.revise(joint, shift, &doubt);
                filter.is_held_blind = *holds && unmeasured.count > 0;
                if *holds {
                    self.held_at = filter.time();
                }
                self.head = Some(Box::new(Head::new((**filter).clone(), imu, self.head.as_deref())));
                self.follow(imu);
            }
            Belief::Continuous(window) => window.revise(joint, shift, &doubt, unmeasured),
        }
        self.settled(imu)
    }
}
