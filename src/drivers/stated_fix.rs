//! A fix as a table or a message states it, with whatever its writer left out.

use crate::estimation::math::Time;
use crate::estimation::measurement::{GnssFix, Height};

/// Satellites are all above the receiver, so its height is about this many times worse than its place.
const VERTICAL_DILUTION: f64 = 2.0;

pub struct StatedFix {
    pub latitude_longitude: [f64; 2],
    pub height_m: Option<f64>,
    pub sigma_m: Option<f64>,
    pub vertical_sigma_m: Option<f64>,
}

impl StatedFix {
    /// `None` for NaN and for 0° north, 0° east, which stand for no fix. An error that is not positive is not known.
    pub fn at(&self, time: Time) -> Option<GnssFix> {
        let [latitude, longitude] = self.latitude_longitude;
        if latitude.is_nan() || longitude.is_nan() || self.latitude_longitude == [0.0; 2] {
            return None;
        }
        let known = |sigma_m: Option<f64>| sigma_m.filter(|sigma_m| *sigma_m > 0.0);
        let sigma_m = known(self.sigma_m).unwrap_or(GnssFix::UNSTATED_SIGMA_M);
        let height = self.height_m.filter(|metres| !metres.is_nan()).map(|metres| Height {
            metres,
            sigma_m: known(self.vertical_sigma_m).unwrap_or(VERTICAL_DILUTION * sigma_m),
        });
        // Some count east all the way round.
        let longitude = if longitude > 180.0 && longitude <= 360.0 { longitude - 360.0 } else { longitude };
        Some(GnssFix { time, latitude_longitude: [latitude, longitude], sigma_m, height })
    }
}
