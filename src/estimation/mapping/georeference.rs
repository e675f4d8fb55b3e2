//! A map's place on the Earth. The map is rigid, so far from its anchor the ground falls away below its level.

use serde::{Deserialize, Serialize};

use crate::estimation::math::earth::Geodetic;
use crate::estimation::math::{Pose, Rotation, Vec2, Vec3, se3};

/// A smaller tilt is rounding.
const LEVEL_RAD: f64 = 1e-7;
/// Nothing that is mapped lies farther from the ellipsoid, nor from a projection's origin.
const MAX_HEIGHT_M: f64 = 1e6;
const MAX_ANCHOR_M: f64 = 1e9;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct Georeference {
    /// A point of the map at z = 0, and its degrees north and east.
    pub anchor: [f64; 2],
    pub latitude_longitude: [f64; 2],
    /// From east to the map's x axis, anticlockwise, once the map has been levelled by the least turn.
    pub heading_deg: f64,
    /// Of the anchor, above the ellipsoid.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub height_m: Option<f64>,
    /// The vertical at the anchor, in the map's axes, unless it is z.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub up: Option<[f64; 3]>,
}

/// Where a point of a map is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Location {
    /// Degrees north and east.
    pub latitude_longitude: [f64; 2],
    /// Above the ellipsoid.
    pub height_m: Option<f64>,
}

impl Georeference {
    pub fn of(ecef_from_map: &Pose, anchor: Vec2) -> Self {
        let place = Geodetic::of(&se3::transform(ecef_from_map, &anchor.push(0.0)));
        let enu_from_map = place.ecef_from_enu().inverse() * ecef_from_map.rotation;
        let up = enu_from_map.inverse() * Vec3::z();
        Self {
            anchor: anchor.into(),
            latitude_longitude: place.latitude_longitude,
            heading_deg: se3::yaw(&(enu_from_map / se3::levelling(&up))).to_degrees(),
            height_m: Some(place.height_m),
            up: ((up - Vec3::z()).norm() > LEVEL_RAD).then(|| up.into()),
        }
    }

    /// False for NaN, for a place that is off the globe, and for a vertical that is no unit vector.
    pub fn is_plausible(&self) -> bool {
        let [latitude, longitude] = self.latitude_longitude;
        latitude.abs() <= 90.0
            && longitude.abs() <= 180.0
            && self.heading_deg.is_finite()
            && self.anchor.iter().all(|metres| metres.abs() < MAX_ANCHOR_M)
            && self.height_m.is_none_or(|metres| metres.abs() < MAX_HEIGHT_M)
            && self.up.is_none_or(|up| (Vec3::from(up).norm() - 1.0).abs() < 1e-3)
    }

    /// With no height, the anchor is taken to lie on the ellipsoid.
    pub fn ecef_from_map(&self) -> Pose {
        self.ecef_from_enu() * self.enu_from_map()
    }

    fn ecef_from_enu(&self) -> Pose {
        let place = Geodetic { latitude_longitude: self.latitude_longitude, height_m: self.height_m.unwrap_or(0.0) };
        se3::pose(place.in_ecef(), place.ecef_from_enu())
    }

    fn enu_from_map(&self) -> Pose {
        let levelling = self.up.map_or_else(Rotation::identity, |up| se3::levelling(&up.into()));
        let turn = Rotation::from_scaled_axis(Vec3::z() * self.heading_deg.to_radians()) * levelling;
        turn * Pose::from(-Vec2::from(self.anchor).push(0.0))
    }

    pub fn locate(&self, in_map: &Vec3) -> Location {
        let mut enu = se3::transform(&self.enu_from_map(), in_map);
        // With no height, the map's z may count from anywhere.
        if self.height_m.is_none() {
            enu.z = 0.0;
        }
        let Geodetic { latitude_longitude, height_m } = Geodetic::of(&se3::transform(&self.ecef_from_enu(), &enu));
        Location { latitude_longitude, height_m: self.height_m.and(Some(height_m)) }
    }

    /// The point of the map that has these degrees north and east, and is as high as `beside`.
    pub fn in_map(&self, latitude_longitude: [f64; 2], beside: &Vec3) -> Vec3 {
        let ecef_from_map = self.ecef_from_map();
        let height_m = Geodetic::of(&se3::transform(&ecef_from_map, beside)).height_m;
        se3::transform(&ecef_from_map.inverse(), &Geodetic { latitude_longitude, height_m }.in_ecef())
    }

    /// Of a body's x axis, clockwise from true north at the body, from 0 to 360.
    pub fn bearing_deg(&self, map_from_body: &Pose) -> f64 {
        let ecef_from_body = self.ecef_from_map() * map_from_body;
        Geodetic::of(&ecef_from_body.translation.vector).bearing_deg(&(ecef_from_body * Vec3::x()))
    }

    /// The same for a map that has been moved.
    pub fn moved(&self, by: &Pose) -> Self {
        if *by == Pose::identity() {
            return *self;
        }
        let anchor = se3::transform(by, &Vec2::from(self.anchor).push(0.0)).xy();
        let moved = Self::of(&(self.ecef_from_map() * by.inverse()), anchor);
        Self { height_m: self.height_m.and(moved.height_m), ..moved }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NORTHWARD: Georeference = Georeference {
        anchor: [5.0, -3.0],
        latitude_longitude: [48.5, -11.25],
        heading_deg: 90.0,
        height_m: None,
        up: None,
    };

    #[test]
    fn a_level_map_leaves_the_ground_as_the_earth_curves() {
        // A degree of latitude at 48.5° is 111,200 m long.
        let Location { latitude_longitude: [north, east], height_m } =
            NORTHWARD.locate(&Vec3::new(1117.0, -3.0, 900.0));
        assert!((north - 48.51).abs() < 1e-6 && (east + 11.25).abs() < 1e-9 && height_m.is_none());
        let far = Georeference { height_m: Some(100.0), ..NORTHWARD }.locate(&Vec3::new(10_005.0, -3.0, 2.0));
        assert!((far.height_m.unwrap() - 109.85).abs() < 0.01, "{far:?}");
    }

    #[test]
    fn a_moved_map_keeps_every_point_and_bearing_on_the_earth() {
        let place = Georeference { height_m: Some(100.0), ..NORTHWARD };
        let by = Pose::new(Vec3::new(-300.0, 120.0, 7.0), Vec3::new(0.1, -0.2, 2.4));
        let body = Pose::new(Vec3::new(4000.0, -3.0, 20.0), Vec3::z() * 0.5);
        let moved = place.moved(&by);
        assert!(se3::between(&(place.ecef_from_map() * body), &(moved.ecef_from_map() * by * body)).norm() < 1e-6);
        assert!((moved.bearing_deg(&(by * body)) - (360.0 - 0.5f64.to_degrees())).abs() < 1e-3);
        let point = body.translation.vector;
        assert!((moved.in_map(moved.locate(&point).latitude_longitude, &point) - point).norm() < 1e-6);
        assert!(moved.is_plausible() && NORTHWARD.moved(&by).height_m.is_none());
    }
}
