//! A fast arctangent.

use std::f32::consts::{FRAC_PI_2, PI};

/// `atan2(y, x)` to 1e-5 (Abramowitz and Stegun, 4.4.47), in a form that vectorises.
#[inline(always)]
pub fn azimuth(x: f32, y: f32) -> f32 {
    let ratio = x.abs().min(y.abs()) / x.abs().max(y.abs()).max(1e-6);
    let square = ratio * ratio;
    let octant = ratio
        * (0.999_866 + square * (-0.330_299_5 + square * (0.180_141 + square * (-0.085_133 + square * 0.020_835_1))));
    let quadrant = if y.abs() > x.abs() { FRAC_PI_2 - octant } else { octant };
    (if x < 0.0 { PI - quadrant } else { quadrant }).copysign(y)
}
