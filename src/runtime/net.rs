//! Opening sockets, with errors that name the key in the config.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket};
use std::time::Duration;

use crate::error::{Error, Result};

/// How soon a silent socket lets its thread see that the daemon is stopping.
pub const POLL: Duration = Duration::from_millis(100);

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

/// A listener that does not block.
pub fn listen(key: &str, address: SocketAddr) -> Result<TcpListener> {
    let open = || -> io::Result<_> {
        TcpListener::bind(address).and_then(|listener| listener.set_nonblocking(true).and(Ok(listener)))
    };
    open().map_err(|cause| unbindable(key, address, &cause))
}

/// For a socket that poses do not depend on.
pub fn optional<T>(opened: Result<T>) -> Option<T> {
    opened.inspect_err(|error| tracing::warn!("{error}")).ok()
}

/// Sends datagrams to one address, and never waits.
pub struct UdpTarget {
    socket: UdpSocket,
    pub address: SocketAddr,
}

impl UdpTarget {
    /// Its own end is on loopback if the target is.
    pub fn open(address: SocketAddr) -> io::Result<Self> {
        let local = match address.ip() {
            ip if ip.is_loopback() => ip,
            ip if ip.is_ipv4() => Ipv4Addr::UNSPECIFIED.into(),
            _ => Ipv6Addr::UNSPECIFIED.into(),
        };
        let socket = UdpSocket::bind((local, 0))?;
        socket.set_broadcast(true)?;
        socket.set_nonblocking(true).and(Ok(Self { socket, address }))
    }

    pub fn send(&self, bytes: &[u8]) -> io::Result<()> {
        self.socket.send_to(bytes, self.address).map(drop)
    }
}
