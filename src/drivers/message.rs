//! What comes from a sensor, live or out of a recording.

use std::net::{Ipv4Addr, SocketAddr};

use crate::estimation::math::Time;
use crate::estimation::measurement::{Measurement, SensorId};

/// Bytes as a device sent them: a datagram, or one frame of a stream.
#[derive(Clone, Debug)]
pub struct Packet {
    /// On the host's clock.
    pub arrival: Time,
    pub sender: Sender,
    pub payload: Vec<u8>,
}

/// A device on a network is known by its address and the port that it sends to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sender {
    pub address: SocketAddr,
    pub to_port: u16,
}

#[derive(Clone, Debug)]
pub enum Message {
    Packet(Packet),
    /// Another program has decoded it, and stamped it on the host's clock. It is still in the device's units.
    Decoded(Measurement),
}

#[derive(Clone, Debug)]
pub struct SensorMessage {
    pub sensor: SensorId,
    pub message: Message,
}

impl Packet {
    /// From a link that has only one sender, or that does not say which it was.
    pub fn new(arrival: Time, payload: Vec<u8>) -> Self {
        let sender = Sender { address: (Ipv4Addr::UNSPECIFIED, 0).into(), to_port: 0 };
        Self { arrival, sender, payload }
    }
}

impl Message {
    pub fn time(&self) -> Time {
        match self {
            Self::Packet(packet) => packet.arrival,
            Self::Decoded(measurement) => measurement.time(),
        }
    }
}
