//! A satellite receiver's fixes.

use crate::estimation::math::Time;

/// Where the antenna was.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GnssFix {
    pub time: Time,
    /// Degrees north and east, on WGS 84.
    pub latitude_longitude: [f64; 2],
    /// The standard deviation that the receiver claims, along each level axis.
    pub sigma_m: f64,
    pub height: Option<Height>,
}

/// Above the ellipsoid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Height {
    pub metres: f64,
    pub sigma_m: f64,
}

impl GnssFix {
    /// Of a plain receiver that does not say how good it is.
    pub const UNSTATED_SIGMA_M: f64 = 2.5;
    /// The correlation time of its error: echoes and the atmosphere change over about this long for a moving antenna.
    pub const WANDER_S: f64 = 25.0;

    /// False for NaN, for a place that is off the globe, and for an error that is not positive.
    pub fn is_plausible(&self) -> bool {
        let [latitude, longitude] = self.latitude_longitude;
        let is_error = |sigma_m: f64| sigma_m > 0.0 && sigma_m < 1e5;
        latitude.abs() <= 90.0
            && longitude.abs() <= 180.0
            && is_error(self.sigma_m)
            && self.height.is_none_or(|height| height.metres.abs() < 1e5 && is_error(height.sigma_m))
    }
}
