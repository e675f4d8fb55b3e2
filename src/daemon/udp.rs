//! A UDP socket with a large buffer, whose datagrams carry the kernel's time of arrival.

use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt};
use nix::sys::time::{TimeSpec, TimeValLike};
use socket2::{Domain, Socket, Type};

use super::now;
use crate::error::{Error, Result};
use crate::math::Time;

/// A third of a second of the fastest lidar.
const BUFFER_BYTES: usize = 8 << 20;
/// How soon a silent socket lets its thread see that the daemon is stopping.
pub const POLL: Duration = Duration::from_millis(100);
/// Longer than any sensor's datagram. A longer one is cut, and then fails its decoder's checks.
const MAX_DATAGRAM_BYTES: usize = 2048;

pub struct Listener {
    pub address: SocketAddr,
    socket: Socket,
    payload: Vec<u8>,
    control: Vec<u8>,
}

/// The error for an address in the config that cannot be bound.
pub fn unbindable(key: &str, address: impl std::fmt::Display, cause: &io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::AddrInUse => {
            Error::System(format!("{key}: {address} is in use. Stop the program that has it, or choose another"))
        }
        // An interface may come up later, so this is not the config's fault for certain.
        io::ErrorKind::AddrNotAvailable => {
            Error::System(format!("{key}: {address} is not an address of this machine. Give one that is"))
        }
        _ => Error::Config(format!("{key}: cannot listen on {address}: {cause}. Choose another")),
    }
}

impl Listener {
    pub fn bind(key: &str, address: SocketAddr) -> Result<Self> {
        let open = || {
            let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
            // Forcing needs privilege. Without it the kernel grants up to net.core.rmem_max.
            if setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES).is_err() {
                socket.set_recv_buffer_size(BUFFER_BYTES)?;
            }
            setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
            socket.set_read_timeout(Some(POLL))?;
            socket.bind(&address.into())?;
            let address = socket.local_addr()?.as_socket().unwrap_or(address);
            Ok(Self { address, socket, payload: vec![0; MAX_DATAGRAM_BYTES], control: nix::cmsg_space!(TimeSpec) })
        };
        open().map_err(|cause| unbindable(key, address, &cause))
    }

    /// The next datagram with its arrival and its source, or `None` after a short silence.
    pub fn receive(&mut self) -> Option<(Time, SocketAddr, &[u8])> {
        let mut buffers = [IoSliceMut::new(&mut self.payload)];
        let message = recvmsg::<SockaddrStorage>(
            self.socket.as_raw_fd(),
            &mut buffers,
            Some(&mut self.control),
            MsgFlags::empty(),
        )
        .ok()?;
        let arrival = message.cmsgs().into_iter().flatten().find_map(|control| match control {
            ControlMessageOwned::ScmTimestampns(stamp) => Some(Time(stamp.num_nanoseconds())),
            _ => None,
        });
        let address = message.address?;
        let length = message.bytes;
        let source = address
            .as_sockaddr_in()
            .map(|v4| (v4.ip(), v4.port()).into())
            .or(address.as_sockaddr_in6().map(|v6| (v6.ip().to_canonical(), v6.port()).into()))?;
        Some((arrival.unwrap_or_else(now), source, &self.payload[..length]))
    }
}
