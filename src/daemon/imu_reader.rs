//! IMU samples from UDP.

use super::outlet::Outlet;
use super::shared::Shared;
use super::udp::Listener;
use super::watchdog::Pulse;
use crate::sensor::sender::{Heard, SenderLock};
use crate::sensor::{ImuSample, Measurement};

pub fn run(shared: &Shared, pulse: &Pulse, mut socket: Listener, mut outlet: Outlet) {
    let mut lock = SenderLock::default();
    while shared.is_running() {
        pulse.beat();
        let Some((arrival, sender, payload)) = socket.receive() else { continue };
        let text = String::from_utf8_lossy(payload);
        for line in text.lines().filter(|line| !line.starts_with('#') && !line.trim().is_empty()) {
            match ImuSample::parse(line) {
                Err(_) => shared.imu.malformed.add(1),
                Ok(_) if lock.hear(sender, arrival) == Heard::Stranger => shared.imu.foreign.add(1),
                Ok(sample) => outlet.send(shared, Measurement::Imu(sample), arrival),
            }
        }
    }
}
