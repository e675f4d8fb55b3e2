//! The UTM zones on WGS 84, and the two polar stereographic grids (UPS) that take over where they end.

use std::f64::consts::FRAC_PI_2;

use crate::estimation::math::Vec2;
use crate::estimation::math::earth::EQUATOR_M;

const INVERSE_FLATTENING: f64 = 298.257_223_563;
/// The third flattening, which Krüger's series is in powers of.
const N: f64 = 1.0 / (2.0 * INVERSE_FLATTENING - 1.0);
const UTM_LATITUDES_DEG: std::ops::RangeInclusive<f64> = -80.0..=84.0;
const UTM_SCALE: f64 = 0.9996;
const UTM_EASTING_M: f64 = 5e5;
const UPS_SCALE: f64 = 0.994;
/// The pole's easting and northing.
const UPS_POLE_M: f64 = 2e6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Projection {
    grid: Grid,
    hemisphere: Hemisphere,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Grid {
    Utm { zone: u32 },
    Polar,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Hemisphere {
    North,
    South,
}

impl Hemisphere {
    fn choose<T>(self, north: T, south: T) -> T {
        if self == Self::North { north } else { south }
    }

    fn equator_northing_m(self) -> f64 {
        self.choose(0.0, 1e7)
    }
}

fn meridian_deg(zone: u32) -> f64 {
    6.0 * f64::from(zone) - 183.0
}

impl Projection {
    /// Zones are all 6° wide, as in the EPSG registry, also about Norway.
    pub fn at([latitude, longitude]: [f64; 2]) -> Self {
        let zone = ((longitude + 180.0) / 6.0) as u32 % 60 + 1;
        Self {
            grid: if UTM_LATITUDES_DEG.contains(&latitude) { Grid::Utm { zone } } else { Grid::Polar },
            hemisphere: if latitude < 0.0 { Hemisphere::South } else { Hemisphere::North },
        }
    }

    /// Easting and northing, from degrees north and east. It holds far beyond the zone's edges.
    pub fn project(self, [latitude, longitude]: [f64; 2]) -> Vec2 {
        let eccentricity = 2.0 * N.sqrt() / (1.0 + N);
        let latitude = latitude.to_radians().clamp(-FRAC_PI_2, FRAC_PI_2);
        let isometric = latitude.tan().asinh() - eccentricity * (eccentricity * latitude.sin()).atanh();
        match self.grid {
            Grid::Utm { zone } => {
                let from_equator = transverse_mercator(isometric, (longitude - meridian_deg(zone)).to_radians());
                from_equator * UTM_SCALE + Vec2::new(UTM_EASTING_M, self.hemisphere.equator_northing_m())
            }
            Grid::Polar => {
                let sign = self.hemisphere.choose(1.0, -1.0);
                let at_pole = ((1.0 + eccentricity).powf(1.0 + eccentricity)
                    * (1.0 - eccentricity).powf(1.0 - eccentricity))
                .sqrt();
                let radius_m = 2.0 * EQUATOR_M * UPS_SCALE * (-sign * isometric).exp() / at_pole;
                let (sine, cosine) = longitude.to_radians().sin_cos();
                (Vec2::new(sine, -sign * cosine) * radius_m).add_scalar(UPS_POLE_M)
            }
        }
    }

    pub fn name(self) -> String {
        match self.grid {
            Grid::Utm { zone } => format!("WGS 84 / UTM zone {zone}{}", self.hemisphere.choose("N", "S")),
            Grid::Polar => format!("WGS 84 / UPS {} (E,N)", self.hemisphere.choose("North", "South")),
        }
    }

    /// In the first version of WKT, which is the one that LAS 1.4 names.
    pub fn wkt(self) -> String {
        let hemisphere = self.hemisphere;
        let (method, values, code) = match self.grid {
            Grid::Utm { zone } => (
                "Transverse_Mercator",
                [0.0, meridian_deg(zone), UTM_SCALE, UTM_EASTING_M, hemisphere.equator_northing_m()],
                hemisphere.choose(32_600, 32_700) + zone,
            ),
            Grid::Polar => (
                "Polar_Stereographic",
                [hemisphere.choose(90.0, -90.0), 0.0, UPS_SCALE, UPS_POLE_M, UPS_POLE_M],
                hemisphere.choose(5041, 5042),
            ),
        };
        let keys = ["latitude_of_origin", "central_meridian", "scale_factor", "false_easting", "false_northing"];
        let parameters: String =
            keys.iter().zip(values).map(|(key, value)| format!("PARAMETER[\"{key}\",{value}],")).collect();
        format!(
            "PROJCS[\"{}\",GEOGCS[\"WGS 84\",DATUM[\"WGS_1984\",SPHEROID[\"WGS 84\",{EQUATOR_M},{INVERSE_FLATTENING}]],\
             PRIMEM[\"Greenwich\",0],UNIT[\"degree\",0.0174532925199433],AUTHORITY[\"EPSG\",\"4326\"]],\
             PROJECTION[\"{method}\"],{parameters}UNIT[\"metre\",1],AUTHORITY[\"EPSG\",\"{code}\"]]",
            self.name()
        )
    }

    /// A vertical datum of type 2002 is the ellipsoid.
    pub fn wkt_with_heights(self) -> String {
        format!(
            "COMPD_CS[\"{} + Ellipsoid (metre)\",{},\
             VERT_CS[\"Ellipsoid (metre)\",VERT_DATUM[\"Ellipsoid\",2002],UNIT[\"metre\",1],AXIS[\"Up\",UP]]]",
            self.name(),
            self.wkt()
        )
    }
}

/// Metres east of the meridian and north of the equator, by Krüger's series, from the isometric latitude.
fn transverse_mercator(isometric: f64, from_meridian_rad: f64) -> Vec2 {
    const RADIUS_M: f64 = EQUATOR_M / (1.0 + N) * (1.0 + N * N / 4.0 + N * N * N * N / 64.0);
    const ALPHAS: [f64; 4] = [
        N * (1.0 / 2.0 + N * (-2.0 / 3.0 + N * (5.0 / 16.0 + N * 41.0 / 180.0))),
        N * N * (13.0 / 48.0 + N * (-3.0 / 5.0 + N * 557.0 / 1440.0)),
        N * N * N * (61.0 / 240.0 - N * 103.0 / 140.0),
        N * N * N * N * 49_561.0 / 161_280.0,
    ];
    let (sine, cosine) = from_meridian_rad.sin_cos();
    let on_sphere = Vec2::new((sine / isometric.cosh()).atanh(), isometric.sinh().atan2(cosine));
    let term = |(alpha, multiple): (&f64, f64)| {
        let angles = on_sphere * multiple;
        Vec2::new(angles.y.cos() * angles.x.sinh(), angles.y.sin() * angles.x.cosh()) * *alpha
    };
    (on_sphere + ALPHAS.iter().zip([2.0, 4.0, 6.0, 8.0]).map(term).sum::<Vec2>()) * RADIUS_M
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grids_agree_with_proj() {
        for (place, name, expected) in [
            ([47.3, 8.6], "UTM zone 32N", [469_760.425, 5_238_580.475]),
            ([-33.9, -70.7], "UTM zone 19S", [342_816.175, 6_247_630.916]),
            ([-16.8, 180.0], "UTM zone 1S", [180_210.983, 8_140_148.366]),
            ([85.0, 40.0], "UPS North (E,N)", [2_357_041.129, 1_574_494.952]),
            ([-81.0, -100.0], "UPS South (E,N)", [1_014_019.434, 1_826_145.024]),
            ([-90.0, 0.0], "UPS South (E,N)", [2_000_000.000, 2_000_000.000]),
        ] {
            let projection = Projection::at(place);
            assert_eq!(projection.name(), format!("WGS 84 / {name}"));
            assert!((projection.project(place) - Vec2::from(expected)).norm() < 1e-3, "{place:?}");
        }
    }
}
