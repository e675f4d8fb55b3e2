//! IMU samples from UDP, and the way onto the host's clock for samples from anywhere.

use super::queue::Queue;
use super::shared::Shared;
use super::udp::Listener;
use crate::math::Time;
use crate::sensor::clock::{ClockFit, SensorTime};
use crate::sensor::{ImuSample, Measurement};

pub struct Outlet {
    clock: ClockFit,
    measurements: Queue<Measurement>,
}

impl Outlet {
    pub fn new(measurements: Queue<Measurement>) -> Self {
        Self { clock: ClockFit::default(), measurements }
    }

    /// Takes a sample whose time is still on the sensor's own clock.
    pub fn send(&mut self, shared: &Shared, sample: ImuSample, arrival: Time) {
        if sample.is_plausible() {
            let time = self.clock.host_time(SensorTime(sample.time.0), arrival);
            self.measurements.offer(Measurement::Imu(ImuSample { time, ..sample }));
        } else {
            shared.dropped.imu_messages.add(1);
        }
    }
}

pub fn run(shared: &Shared, mut socket: Listener, mut outlet: Outlet) {
    while shared.is_running() {
        let Some((arrival, _, payload)) = socket.receive() else { continue };
        for line in
            String::from_utf8_lossy(payload).lines().filter(|line| !line.starts_with('#') && !line.trim().is_empty())
        {
            match ImuSample::parse(line) {
                Ok(sample) => outlet.send(shared, sample, arrival),
                Err(_) => shared.dropped.imu_messages.add(1),
            }
        }
    }
}
