//! The sockets that poses leave by. No call here ever waits.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use socket2::Socket;

use super::udp::unbindable;
use crate::config;
use crate::error::Result;
use crate::output::PoseMessage;

/// One more is disconnected at once.
const MAX_CLIENTS: usize = 256;
const ACCEPTS_PER_TICK: usize = 8;
/// Small, so that a client that pauses skips old poses and does not have to work through them.
const SEND_BUFFER_BYTES: usize = 32 << 10;

pub struct Clients {
    pub address: SocketAddr,
    listeners: Vec<Socket>,
    socket_file: Option<PathBuf>,
    streams: Vec<Client>,
    datagrams: Vec<(UdpSocket, SocketAddr)>,
}

struct Client {
    socket: Socket,
    /// The rest of a line that did not fit. It goes before any other, so that lines are always whole.
    unsent: Vec<u8>,
}

impl Clients {
    pub fn open(config: &config::Output) -> Result<Self> {
        let tcp = super::sockets::listen("output.tcp", config.tcp)?;
        let address = tcp.local_addr().unwrap_or(config.tcp);
        let mut clients = Self {
            address,
            listeners: vec![tcp.into()],
            socket_file: None,
            streams: Vec::new(),
            datagrams: Vec::new(),
        };
        if let Some(path) = &config.unix {
            clients
                .listeners
                .push(listen_on_file(path).map_err(|cause| unbindable("output.unix", path.display(), &cause))?.into());
            clients.socket_file = Some(path.clone());
        }
        for &target in &config.udp {
            clients
                .datagrams
                .push((sender_to(target).map_err(|cause| unbindable("output.udp", target, &cause))?, target));
        }
        Ok(clients)
    }

    /// Returns how many clients there are.
    pub fn accept(&mut self) -> usize {
        for listener in &self.listeners {
            for (socket, _) in std::iter::from_fn(|| listener.accept().ok()).take(ACCEPTS_PER_TICK) {
                // A socket file has no Nagle's algorithm to turn off.
                let _ = socket.set_tcp_nodelay(true);
                if self.streams.len() < MAX_CLIENTS && socket.set_send_buffer_size(SEND_BUFFER_BYTES).is_ok() {
                    self.streams.push(Client { socket, unsent: Vec::new() });
                }
            }
        }
        self.streams.len()
    }

    /// Returns how many clients had no room for it.
    pub fn send(&mut self, message: &PoseMessage) -> u64 {
        if !self.datagrams.is_empty() {
            let datagram = message.to_datagram();
            // Nobody need be listening.
            self.datagrams.iter().for_each(|(socket, target)| drop(socket.send_to(&datagram, target)));
        }
        let line = message.to_json_line();
        let mut skipped = 0;
        self.streams.retain_mut(|client| client.offer(&line).map(|taken| skipped += u64::from(!taken)).is_ok());
        skipped
    }
}

impl Drop for Clients {
    fn drop(&mut self) {
        self.socket_file.iter().for_each(|path| drop(std::fs::remove_file(path)));
    }
}

impl Client {
    /// Whether the line was taken. An error means that the client has gone.
    fn offer(&mut self, line: &[u8]) -> io::Result<bool> {
        if !self.unsent.is_empty() {
            let sent = self.write(&self.unsent)?;
            self.unsent.drain(..sent);
        }
        let sent = if self.unsent.is_empty() { self.write(line)? } else { 0 };
        if sent > 0 {
            self.unsent.extend(&line[sent..]);
        }
        Ok(sent > 0)
    }

    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        match self.socket.send_with_flags(bytes, libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL) {
            Err(cause) if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(0),
            result => result,
        }
    }
}

/// Replaces a socket file that a killed daemon left, and nothing else.
fn listen_on_file(path: &Path) -> io::Result<UnixListener> {
    let is_socket = path.symlink_metadata().is_ok_and(|metadata| metadata.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err_and(|cause| cause.kind() == ErrorKind::ConnectionRefused) {
        std::fs::remove_file(path)?;
    }
    let listener = UnixListener::bind(path)?;
    listener.set_nonblocking(true).and(Ok(listener))
}

/// A socket that can reach `target`, and is on loopback if that is.
pub fn sender_to(target: SocketAddr) -> io::Result<UdpSocket> {
    let local = match target.ip() {
        ip if ip.is_loopback() => ip,
        ip if ip.is_ipv4() => Ipv4Addr::UNSPECIFIED.into(),
        _ => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((local, 0))?;
    socket.set_broadcast(true)?;
    socket.set_nonblocking(true).and(Ok(socket))
}
