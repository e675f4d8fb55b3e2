//! A satellite receiver's fixes.

use crate::estimation::math::Time;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GnssFix {
    pub time: Time,
    /// Degrees north and east.
    pub latitude_longitude: [f64; 2],
}
