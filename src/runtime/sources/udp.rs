//! A UDP socket with a large buffer, whose datagrams carry the kernel's time of arrival.

use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use nix::sys::socket::{MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt};
use socket2::{Domain, Socket, Type};

use super::arrival::Arrivals;
use super::source::{Description, Received, Source, Wait};
use crate::drivers::{Message, Packet, Sender};
use crate::error::Result;
use crate::runtime::net::{POLL, unbindable};

/// A fifth of a second of the fastest lidar.
const BUFFER_BYTES: usize = 8 << 20;
const MAX_DATAGRAM_BYTES: usize = 1 << 16;

pub struct UdpSource {
    key: String,
    pub address: SocketAddr,
    pub socket: Socket,
    payload: Vec<u8>,
    control: Vec<u8>,
    arrivals: Arrivals,
}

impl UdpSource {
    pub fn bind(key: String, address: SocketAddr) -> Result<Self> {
        let open = || {
            let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
            // Forcing needs privilege. Without it the kernel grants up to net.core.rmem_max.
            if setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES).is_err() {
                socket.set_recv_buffer_size(BUFFER_BYTES)?;
            }
            Arrivals::ask_for(&socket)?;
            socket.set_read_timeout(Some(POLL))?;
            socket.bind(&address.into())?;
            let address = socket.local_addr()?.as_socket().unwrap_or(address);
            Ok(Self {
                key: key.clone(),
                address,
                socket,
                payload: vec![0; MAX_DATAGRAM_BYTES],
                control: Arrivals::control_buffer(),
                arrivals: Arrivals::default(),
            })
        };
        open().map_err(|cause| unbindable(&key, address, &cause))
    }

    /// A warning if the kernel has granted a smaller buffer than was asked for.
    pub fn buffer_warning(&self) -> Option<String> {
        // Linux reports twice what it has granted, to allow for its own overhead.
        let granted = self.socket.recv_buffer_size().ok()? / 2;
        (granted < BUFFER_BYTES).then(|| {
            format!(
                "{}: the receive buffer is {} KiB, not {} KiB, so a busy moment may lose packets. \
                 Run `sysctl -w net.core.rmem_max={BUFFER_BYTES}`, keep that in /etc/sysctl.d, and restart loamd",
                self.key,
                granted >> 10,
                BUFFER_BYTES >> 10
            )
        })
    }

    /// Without waiting.
    pub fn waiting_datagram(&mut self) -> Option<Packet> {
        self.next_datagram(MsgFlags::MSG_DONTWAIT)
    }

    /// `None` after a short silence.
    fn next_datagram(&mut self, flags: MsgFlags) -> Option<Packet> {
        let mut buffers = [IoSliceMut::new(&mut self.payload)];
        let message =
            recvmsg::<SockaddrStorage>(self.socket.as_raw_fd(), &mut buffers, Some(&mut self.control), flags).ok()?;
        let arrival = self.arrivals.of(&message);
        let address = message.address?;
        let length = message.bytes;
        let source = address
            .as_sockaddr_in()
            .map(|v4| (v4.ip(), v4.port()).into())
            .or(address.as_sockaddr_in6().map(|v6| (v6.ip().to_canonical(), v6.port()).into()))?;
        Some(Packet {
            arrival,
            sender: Sender { address: source, to_port: self.address.port() },
            payload: self.payload[..length].into(),
        })
    }
}

impl Source for UdpSource {
    fn receive(&mut self) -> io::Result<Received> {
        Ok(self
            .next_datagram(MsgFlags::empty())
            .map_or(Received::Nothing, |packet| Received::Message(Message::Packet(packet))))
    }

    fn describe(&self) -> Description {
        Description { subject: self.key.clone(), address: Some(self.address), wait: Wait::Short }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_buffer_is_named_with_its_mend() {
        let source = UdpSource::bind("lidar.listen".into(), ([127, 0, 0, 1], 0).into()).unwrap();
        source.socket.set_recv_buffer_size(64 << 10).unwrap();
        let warning = source.buffer_warning().unwrap();
        assert!(warning.starts_with("lidar.listen: the receive buffer is 64 KiB, not 8192 KiB"), "{warning}");
        assert!(warning.contains("net.core.rmem_max=8388608"), "{warning}");
    }
}
