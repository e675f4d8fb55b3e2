//! Opening sockets, with errors that name the key in the config.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use crate::error::{Error, Result};

/// How soon a silent socket lets its thread see that the daemon is stopping.
pub const POLL: Duration = Duration::from_millis(100);

/// How long a server on this machine or on the sensors' network may take, and how much it may say.
const PATIENCE: Duration = Duration::from_secs(3);
const MAX_ANSWER_BYTES: u64 = 4 << 20;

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

pub fn connect(server: SocketAddr) -> io::Result<TcpStream> {
    let stream = TcpStream::connect_timeout(&server, PATIENCE)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE)).and(Ok(stream))
}

/// The body of the answer to a GET, or with `json`, to a POST. HTTP/1.0 has no chunks, so this is all that it takes.
pub fn http(server: SocketAddr, path: &str, json: Option<&str>) -> io::Result<String> {
    let mut stream = connect(server)?;
    let (method, rest) = match json {
        Some(json) => {
            ("POST", format!("Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{json}", json.len()))
        }
        None => ("GET", "\r\n".into()),
    };
    stream
        .write_all(format!("{method} {path} HTTP/1.0\r\nHost: {server}\r\nConnection: close\r\n{rest}").as_bytes())?;
    let mut answer = Vec::new();
    stream.take(MAX_ANSWER_BYTES).read_to_end(&mut answer)?;
    let answer = String::from_utf8_lossy(&answer);
    let (head, body) = answer.split_once("\r\n\r\n").unwrap_or_default();
    match head.split_whitespace().nth(1).and_then(|status| status.parse().ok()) {
        Some(200..300u16) => Ok(body.into()),
        Some(status) => {
            Err(io::Error::new(io::ErrorKind::InvalidData, format!("it answers with the HTTP status {status}")))
        }
        None => Err(io::Error::new(io::ErrorKind::InvalidData, "its answer is not HTTP")),
    }
}

/// Sends datagrams to one address, and never waits.
pub struct UdpTarget {
    socket: UdpSocket,
    pub address: SocketAddr,
}

impl UdpTarget {
    /// Its own end is on loopback if the target is.
    pub fn open(address: SocketAddr) -> io::Result<Self> {
        Self::open_from(None, address)
    }

    pub fn open_from(source: Option<IpAddr>, address: SocketAddr) -> io::Result<Self> {
        let local = match address.ip() {
            ip if ip.is_loopback() => ip,
            ip if ip.is_ipv4() => Ipv4Addr::UNSPECIFIED.into(),
            _ => Ipv6Addr::UNSPECIFIED.into(),
        };
        let socket = UdpSocket::bind((source.unwrap_or(local), 0))?;
        socket.set_broadcast(true)?;
        socket.set_nonblocking(true).and(Ok(Self { socket, address }))
    }

    pub fn send(&self, bytes: &[u8]) -> io::Result<()> {
        self.socket.send_to(bytes, self.address).map(drop)
    }
}
