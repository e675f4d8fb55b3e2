//! All the sockets that lidars send to, read by one thread. Lidars may share a port, and a lidar may use several.

use std::net::SocketAddr;
use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::udp::UdpSource;
use crate::drivers::Packet;
use crate::error::Result;
use crate::estimation::measurement::SensorId;
use crate::formats::config::lidar::Lidar;
use crate::runtime::net::{POLL, optional};

/// So many datagrams are taken from one socket before the next has its turn.
const BURST: usize = 16;

#[derive(Default)]
pub struct Ports {
    sockets: Vec<UdpSource>,
}

/// Where one lidar is listened for.
pub struct Bound {
    pub data: SocketAddr,
    /// That of `data` comes first.
    pub ports: Vec<u16>,
}

impl Ports {
    /// Only the socket for its points is a must.
    pub fn bind_for(&mut self, id: SensorId, keys: &Lidar) -> Result<Bound> {
        let data = self.bind(format!("{id}.listen"), keys.data_address())?;
        let named = keys.named_addresses().map(|(key, address)| (format!("{id}.{key}"), address));
        let factory = keys.factory_addresses().into_iter().map(|address| (format!("a factory port of {id}"), address));
        let others = named.chain(factory).filter_map(|(key, address)| optional(self.bind(key, address)));
        Ok(Bound { data, ports: [data].into_iter().chain(others).map(|address| address.port()).collect() })
    }

    /// Returns the address, with the port that the system has chosen if it was zero.
    pub fn bind(&mut self, key: String, address: SocketAddr) -> Result<SocketAddr> {
        if self.socket(address).is_none() {
            self.sockets.push(UdpSource::bind(key, address)?);
            return Ok(self.sockets[self.sockets.len() - 1].address);
        }
        Ok(address)
    }

    pub fn socket(&self, address: SocketAddr) -> Option<&UdpSource> {
        self.sockets.iter().find(|socket| socket.address == address)
    }

    /// What has come, in the order of its arrival. Nothing after a short silence.
    pub fn receive(&mut self) -> Vec<Packet> {
        let mut polled: Vec<_> =
            self.sockets.iter().map(|one| PollFd::new(one.socket.as_fd(), PollFlags::POLLIN)).collect();
        // After an interruption no socket is marked, and the caller asks again.
        let _ = poll(&mut polled, PollTimeout::try_from(POLL).unwrap_or(PollTimeout::ZERO));
        let ready: Vec<bool> = polled.iter().map(|one| one.any() == Some(true)).collect();
        let mut packets = Vec::new();
        for (socket, _) in self.sockets.iter_mut().zip(ready).filter(|(_, is_ready)| *is_ready) {
            packets.extend(std::iter::from_fn(|| socket.waiting_datagram()).take(BURST));
        }
        packets.sort_by_key(|packet| packet.arrival);
        packets
    }
}
