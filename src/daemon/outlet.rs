//! The way onto the host's clock, and to the odometry thread, for IMU samples and frames from anywhere.

use super::queue::Queue;
use super::shared::{Inlet, Shared};
use crate::config;
use crate::math::Time;
use crate::sensor::Measurement;
use crate::sensor::clock::{Restamper, SensorTime};

pub struct Outlet {
    clock: Restamper,
    time_offset_s: f64,
    imu: config::Imu,
    measurements: Queue<Measurement>,
}

impl Outlet {
    pub fn new(measurements: &Queue<Measurement>, imu: &config::Imu, time_offset_s: f64) -> Self {
        Self { clock: Restamper::default(), time_offset_s, imu: imu.clone(), measurements: measurements.clone() }
    }

    /// Takes a measurement whose time is still on the sensor's own clock.
    pub fn send(&mut self, shared: &Shared, mut measurement: Measurement, arrival: Time) {
        let inlet: &Inlet = if let Measurement::Imu(_) = measurement { &shared.imu } else { &shared.camera };
        if let Measurement::Imu(sample) = &mut measurement {
            *sample = self.imu.scaled(*sample);
            if !sample.is_plausible() {
                return inlet.malformed.add(1);
            }
        }
        match self.clock.host_time(SensorTime(measurement.time().0), arrival) {
            Some(time) => {
                measurement.restamp(time.plus(self.time_offset_s));
                self.measurements.offer(measurement);
            }
            None => inlet.stale.add(1),
        }
        inlet.clock_steps.set(self.clock.fit.steps);
        inlet.clock_skew_ppm.set((-self.clock.fit.skew() * 1e6).to_bits());
    }
}
