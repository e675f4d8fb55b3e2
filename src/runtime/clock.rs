//! The host's real-time clock.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::estimation::math::Time;

pub fn now() -> Time {
    Time(SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_nanos() as i64))
}
