//! The one place where a sensor's time becomes the estimator's: its clock is fitted to the host's, and its offset added.

use super::fit::{ClockFit, SensorTime};
use crate::estimation::math::Time;

#[derive(Clone, Copy, Debug)]
pub enum Stamp {
    /// On the host's clock already, as in a recording's tables.
    Host(Time),
    /// On the sensor's own clock. `sent` is the latest that this can have been on the host's.
    Sensor { stamp: SensorTime, sent: Time },
}

pub struct Timebase {
    pub fit: ClockFit,
    offset_s: f64,
}

impl Timebase {
    pub fn new(offset_s: f64) -> Self {
        Self { fit: ClockFit::default(), offset_s }
    }

    pub fn time_of(&mut self, stamp: Stamp) -> Time {
        let on_host = match stamp {
            Stamp::Host(time) => time,
            Stamp::Sensor { stamp, sent } => self.fit.host_time(stamp, sent),
        };
        on_host.plus(self.offset_s)
    }
}
