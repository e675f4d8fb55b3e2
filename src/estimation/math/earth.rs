//! Places on the WGS 84 ellipsoid, and the Earth-centred, Earth-fixed frame (ECEF).

use super::types::{Mat3, Rotation, Vec3};

pub const EQUATOR_M: f64 = 6_378_137.0;
const ECCENTRICITY_SQUARED: f64 = 6.694_379_990_14e-3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Geodetic {
    /// Degrees north and east.
    pub latitude_longitude: [f64; 2],
    /// Above the ellipsoid.
    pub height_m: f64,
}

/// The ellipsoid's radius of curvature from east to west, by the sine of the latitude.
fn prime_vertical_m(sine: f64) -> f64 {
    EQUATOR_M / (1.0 - ECCENTRICITY_SQUARED * sine * sine).sqrt()
}

impl Geodetic {
    pub fn of(in_ecef: &Vec3) -> Self {
        let across_m = in_ecef.xy().norm();
        // Near the surface each step gains two digits, from a start that is exact on it.
        let on_surface = in_ecef.z.atan2(across_m * (1.0 - ECCENTRICITY_SQUARED));
        let latitude = (0..4).fold(on_surface, |latitude, _| {
            (in_ecef.z + ECCENTRICITY_SQUARED * prime_vertical_m(latitude.sin()) * latitude.sin()).atan2(across_m)
        });
        let (sine, cosine) = latitude.sin_cos();
        Self {
            latitude_longitude: [latitude.to_degrees(), in_ecef.y.atan2(in_ecef.x).to_degrees()],
            height_m: across_m * cosine + in_ecef.z * sine - EQUATOR_M.powi(2) / prime_vertical_m(sine),
        }
    }

    pub fn on_ellipsoid(latitude_longitude: [f64; 2]) -> Self {
        Self { latitude_longitude, height_m: 0.0 }
    }

    pub fn in_ecef(&self) -> Vec3 {
        let up = self.up();
        let radius_m = prime_vertical_m(up.z);
        up * (radius_m + self.height_m) - Vec3::z() * (up.z * radius_m * ECCENTRICITY_SQUARED)
    }

    /// From the axes east, north and up at this place.
    pub fn ecef_from_enu(&self) -> Rotation {
        let (sine, cosine) = self.latitude_longitude[1].to_radians().sin_cos();
        let east = Vec3::new(-sine, cosine, 0.0);
        let up = self.up();
        let axes = Mat3::from_columns(&[east, up.cross(&east), up]);
        Rotation::from_rotation_matrix(&nalgebra::Rotation3::from_matrix_unchecked(axes))
    }

    /// Where another place lies from here: east, north and up.
    pub fn enu_of(&self, place: &Self) -> Vec3 {
        self.ecef_from_enu().inverse() * (place.in_ecef() - self.in_ecef())
    }

    /// Of a direction at this place, clockwise from true north, from 0 to 360.
    pub fn bearing_deg(&self, in_ecef: &Vec3) -> f64 {
        let in_enu = self.ecef_from_enu().inverse() * in_ecef;
        (in_enu.x.atan2(in_enu.y).to_degrees() + 360.0) % 360.0
    }

    fn up(&self) -> Vec3 {
        let [latitude, longitude] = self.latitude_longitude.map(f64::to_radians);
        Vec3::new(latitude.cos() * longitude.cos(), latitude.cos() * longitude.sin(), latitude.sin())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_comes_back_from_ecef_at_the_poles_and_the_date_line_too() {
        for latitude_longitude in [[47.3, 8.6], [-89.9999, 120.0], [0.0, 180.0], [-33.0, -179.9999]] {
            let place = Geodetic { latitude_longitude, height_m: 4800.0 };
            assert!(place.enu_of(&Geodetic::of(&place.in_ecef())).norm() < 1e-6);
        }
    }

    #[test]
    fn a_minute_of_latitude_at_45_degrees_is_a_nautical_mile_north() {
        let at = |latitude| Geodetic { latitude_longitude: [latitude, 10.0], height_m: 0.0 };
        let enu = at(45.0).enu_of(&at(45.0 + 1.0 / 60.0));
        assert!((enu - Vec3::new(0.0, 1852.2, -0.27)).norm() < 0.02, "{enu}");
    }
}
