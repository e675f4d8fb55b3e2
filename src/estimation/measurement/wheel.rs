//! A vehicle's speed by its wheels.

use crate::estimation::math::Time;

/// Faster than anything on wheels that carries a lidar, even if it counts in km/h.
const MAX_SPEED: f64 = 600.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WheelSpeed {
    pub time: Time,
    /// In m/s, along the x axis of the wheels' mount.
    pub speed: f64,
}

impl WheelSpeed {
    pub fn is_plausible(&self) -> bool {
        self.speed.abs() < MAX_SPEED
    }
}
