//! Stands in for the sensors: sends what they sent, at the pace at which they sent it.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use super::clients::sender_to;
use crate::error::{Error, Result};
use crate::math::Time;
use crate::sensor::Raw;

/// A longer pause in a recording is a step of its clock, and is not waited out.
const MAX_PAUSE_S: f64 = 10.0;

pub struct Player {
    lidar: (UdpSocket, SocketAddr),
    imu: (UdpSocket, SocketAddr),
    /// The last message's time, and when it was due.
    last: Option<(Time, Instant)>,
}

impl Player {
    pub fn new(lidar: SocketAddr, imu: SocketAddr) -> Result<Self> {
        let open =
            |target| sender_to(target).map(|socket| (socket, target)).map_err(|cause| unreachable(target, &cause));
        Ok(Self { lidar: open(lidar)?, imu: open(imu)?, last: None })
    }

    /// Waits until the message is due, and sends it.
    pub fn play(&mut self, raw: &Raw) -> Result<()> {
        let due = self.last.map_or_else(Instant::now, |(time, due)| match raw.time().since(time) {
            pause_s @ 0.0..MAX_PAUSE_S => due + Duration::from_secs_f64(pause_s),
            pause_s @ -1.0..0.0 => due - Duration::from_secs_f64(-pause_s),
            _ => due,
        });
        self.last = Some((raw.time(), due));
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        let send = |(socket, target): &(UdpSocket, SocketAddr), bytes: &[u8]| match socket.send_to(bytes, target) {
            Err(cause) if cause.kind() != std::io::ErrorKind::WouldBlock => Err(unreachable(*target, &cause)),
            _ => Ok(()),
        };
        match raw {
            Raw::Packet(_, payload) => send(&self.lidar, payload),
            Raw::Imu(sample) => send(&self.imu, format!("{sample}\n").as_bytes()),
        }
    }
}

fn unreachable(target: SocketAddr, cause: &std::io::Error) -> Error {
    Error::System(format!("cannot send to {target}: {cause}. Check the address"))
}
