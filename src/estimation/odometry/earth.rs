//! The published world on the Earth.

use crate::estimation::math::earth::Geodetic;
use crate::estimation::math::{Pose, Vec3};

/// It holds about the body, since the world drifts.
#[derive(Clone, Copy, Debug)]
pub struct OnEarth {
    pub ecef_from_world: Pose,
    /// Of the body's place, along its worst level axis.
    pub sigma_m: f64,
    pub has_height: bool,
}

#[derive(Clone, Copy)]
pub struct Located {
    pub latitude_longitude: [f64; 2],
    pub height_m: Option<f64>,
    /// Of the x axis, clockwise from north.
    pub heading_deg: f64,
}

impl OnEarth {
    pub fn locate(&self, world_from_body: &Pose) -> Located {
        let ecef_from_body = self.ecef_from_world * world_from_body;
        let place = Geodetic::of(&ecef_from_body.translation.vector);
        Located {
            latitude_longitude: place.latitude_longitude,
            height_m: self.has_height.then_some(place.height_m),
            heading_deg: place.bearing_deg(&(ecef_from_body * Vec3::x())),
        }
    }
}
