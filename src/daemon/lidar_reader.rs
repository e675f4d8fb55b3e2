//! Takes a lidar's datagrams off the socket, and nothing else, so that it is never late for the next.

use super::queue::Queue;
use super::shared::Shared;
use super::udp::Listener;
use super::watchdog::Pulse;
use crate::math::Time;
use crate::sensor::velodyne::Sender;

pub struct Packet {
    pub arrival: Time,
    pub sender: Sender,
    pub payload: Vec<u8>,
}

pub fn run(shared: &Shared, pulse: &Pulse, mut socket: Listener, packets: &Queue<Packet>) {
    let port = socket.address.port();
    while shared.is_running() {
        pulse.beat();
        if let Some((arrival, source, payload)) = socket.receive() {
            // The log keeps microseconds, and a replay must see the same times.
            let arrival = Time(arrival.0 / 1000 * 1000);
            packets.offer(Packet { arrival, sender: (source, port), payload: payload.into() });
        }
    }
}
