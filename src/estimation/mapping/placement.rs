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
    /// The mapper knows of no drift, so what a receiver has shown of it stands.
    #[default]
    Odometry,
    /// The run's own, with loops closed. It is levelled along with the published world.
    Closed,
    Prior,
}

impl Placement {
    /// From the frame that stacks are placed in to that of the `map_` pose, as the two lie at this pose.
    pub fn published_from_map(&self, message: &PoseMessage) -> Pose {
        match self.frame {
            MapFrame::Odometry => message.by_gnss * message.levelling,
            MapFrame::Closed => message.levelling,
            MapFrame::Prior => Pose::identity(),
        }
    }

    /// Carries the `map_` pose from the odometry's world into the map. What the estimator has said of its place on the
    /// Earth is kept.
    pub fn place(&self, message: &mut PoseMessage) {
        let by_gnss = Some(message.by_gnss).filter(|by_gnss| *by_gnss != Pose::identity());
        // The mapper's correction is of the same drift, which must not be taken out twice.
        let best = by_gnss.map_or(message.map_pose(), |by_gnss| by_gnss.inv_mul(&message.map_pose()));
        let in_map = self.map_from_world * message.levelling.inv_mul(&best);
        if self.frame != MapFrame::Odometry || by_gnss.is_none() {
            let pose = if self.frame == MapFrame::Prior { in_map } else { message.levelling * in_map };
            message.map_position = pose.translation.vector.into();
            message.map_orientation_xyzw = pose.rotation.coords.into();
        }
        let is_fit = matches!(message.state, State::Tracking | State::Degraded);
        message.localized = is_fit && self.localized == Some(message.restarts);
        if let Some(georeference) = self.georeference.filter(|_| is_fit) {
            let location = georeference.locate(&in_map.translation.vector);
            message.latitude_longitude.get_or_insert(location.latitude_longitude);
            message.height_m = message.height_m.or(location.height_m);
            message.heading_deg.get_or_insert_with(|| georeference.bearing_deg(&in_map));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimation::math::{Time, Vec3};
    use crate::estimation::odometry::{Estimate, Stream};

    /// The odometry has the body at x = 10, and the receiver 2 m further.
    fn message() -> PoseMessage {
        PoseMessage {
            state: State::Tracking,
            map_position: [12.0, 0.0, 0.0],
            by_gnss: Pose::translation(2.0, 0.0, 0.0),
            ..Stream::default().tick(&Estimate::default(), Time(0))
        }
    }

    fn placed(placement: Placement, mut message: PoseMessage) -> PoseMessage {
        placement.place(&mut message);
        message
    }

    #[test]
    fn a_drift_is_taken_out_by_the_receiver_or_by_the_mapper_but_not_by_both() {
        assert_eq!(placed(Placement::default(), message()), message());
        for frame in [MapFrame::Closed, MapFrame::Prior] {
            let placement = Placement { map_from_world: Pose::translation(3.0, 0.0, 0.0), frame, ..Default::default() };
            assert_eq!(Vec3::from(placed(placement, message()).map_position), Vec3::x() * 13.0);
        }
    }

    #[test]
    fn the_map_gives_only_what_the_estimator_has_not() {
        let within = |height_m| {
            let latitude_longitude = [10.0, 20.0];
            let place = Georeference { anchor: [10.0, 0.0], latitude_longitude, heading_deg: 30.0, height_m, up: None };
            Placement { georeference: Some(place), frame: MapFrame::Prior, ..Default::default() }
        };
        let filled = placed(within(Some(50.0)), message());
        let [north, east] = filled.latitude_longitude.unwrap();
        let found = [north, east, filled.height_m.unwrap(), filled.heading_deg.unwrap()];
        assert!(found.iter().zip([10.0, 20.0, 50.0, 60.0]).all(|(found, wanted)| (found - wanted).abs() < 1e-7));
        assert_eq!(placed(within(None), message()).height_m, None);
        assert_eq!(placed(within(None), PoseMessage { state: State::Lost, ..message() }).latitude_longitude, None);

        let own = PoseMessage {
            latitude_longitude: Some([1.0, 2.0]),
            height_m: Some(3.0),
            heading_deg: Some(4.0),
            ..message()
        };
        let kept = placed(within(Some(50.0)), own.clone());
        assert_eq!(PoseMessage { map_position: own.map_position, ..kept }, own);
    }
}
