//! Puts published poses on the map and on the Earth.

use super::georeference::Georeference;
use crate::estimation::math::Pose;
use crate::estimation::odometry::{PoseMessage, State};

/// Where the odometry's world lies, as far as is known now.
#[derive(Clone, Copy, Debug, Default)]
pub struct Placement {
    pub map_from_world: Pose,
    /// The count of restarts under which the body was found in the prior map, if it is there now.
    pub localized: Option<u32>,
    pub georeference: Option<Georeference>,
}

impl Placement {
    /// Carries the `map_` pose from the odometry's world into the map.
    pub fn place(&self, message: &mut PoseMessage) {
        let pose = self.map_from_world * message.map_pose();
        message.map_position = pose.translation.vector.into();
        message.map_orientation_xyzw = pose.rotation.coords.into();
        let is_fit = matches!(message.state, State::Tracking | State::Degraded);
        message.localized = is_fit && self.localized == Some(message.restarts);
        message.latitude_longitude =
            self.georeference.filter(|_| is_fit).map(|place| place.locate(&pose.translation.vector));
    }
}
