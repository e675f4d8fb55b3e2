//! Puts published poses on the map and on the Earth.

use super::georeference::Georeference;
use crate::estimation::math::Pose;
use crate::estimation::odometry::{PoseMessage, State};

/// Where the world of the refined poses lies, as far as is known now.
#[derive(Clone, Copy, Debug, Default)]
pub struct Placement {
    pub map_from_world: Pose,
    /// The count of restarts under which the body was found in the prior map, if it is there now.
    pub localized: Option<u32>,
    pub georeference: Option<Georeference>,
    pub frame: MapFrame,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MapFrame {
    /// It is levelled along with the published world.
    #[default]
    Own,
    Prior,
}

impl Placement {
    /// Carries the `map_` pose from the odometry's world into the map.
    pub fn place(&self, message: &mut PoseMessage) {
        let in_map = self.map_from_world * message.levelling.inv_mul(&message.map_pose());
        let pose = if self.frame == MapFrame::Own { message.levelling * in_map } else { in_map };
        message.map_position = pose.translation.vector.into();
        message.map_orientation_xyzw = pose.rotation.coords.into();
        let is_fit = matches!(message.state, State::Tracking | State::Degraded);
        message.localized = is_fit && self.localized == Some(message.restarts);
        message.latitude_longitude = message
            .latitude_longitude
            .or(self.georeference.filter(|_| is_fit).map(|place| place.locate(&in_map.translation.vector)));
    }
}
