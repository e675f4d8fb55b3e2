//! Each pose as a binary datagram.

use std::net::SocketAddr;

use super::sink::Sink;
use crate::error::Result;
use crate::estimation::odometry::PoseMessage;
use crate::formats::poses::message::datagram;
use crate::runtime::net::{UdpTarget, unbindable};

pub struct Datagrams {
    targets: Vec<UdpTarget>,
    version: u16,
}

impl Datagrams {
    pub fn open(addresses: &[SocketAddr], version: u16) -> Result<Self> {
        let open = |&address| UdpTarget::open(address).map_err(|cause| unbindable("output.udp", address, &cause));
        Ok(Self { version, targets: addresses.iter().map(open).collect::<Result<_>>()? })
    }
}

impl Sink for Datagrams {
    fn published(&mut self, pose: &PoseMessage) -> Result<()> {
        let bytes = datagram(pose, self.version);
        // Nobody need be listening.
        self.targets.iter().for_each(|target| drop(target.send(&bytes)));
        Ok(())
    }
}
