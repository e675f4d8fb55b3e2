//! Each pose as a JSON line, to whoever connects by TCP or to the socket file. No call here ever waits.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use socket2::Socket;

use super::sink::Sink;
use crate::error::Result;
use crate::estimation::odometry::PoseMessage;
use crate::formats::config::keys::Output;
use crate::formats::poses::message::json_line;
use crate::runtime::net::{listen, unbindable};
use crate::runtime::supervision::shared::Shared;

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
    shared: Arc<Shared>,
}

struct Client {
    socket: Socket,
    /// The rest of a line that did not fit. It goes before any other, so that lines are always whole.
    unsent: Vec<u8>,
}

impl Clients {
    pub fn open(config: &Output, shared: Arc<Shared>) -> Result<Self> {
        let tcp = listen("output.tcp", config.tcp)?;
        let address = tcp.local_addr().unwrap_or(config.tcp);
        let mut clients = Self { address, listeners: vec![tcp.into()], socket_file: None, streams: Vec::new(), shared };
        if let Some(path) = &config.unix {
            clients
                .listeners
                .push(listen_on_file(path).map_err(|cause| unbindable("output.unix", path.display(), &cause))?.into());
            clients.socket_file = Some(path.clone());
        }

        Ok(clients)
    }

    fn accept(&mut self) {
        for listener in &self.listeners {
            for (socket, _) in std::iter::from_fn(|| listener.accept().ok()).take(ACCEPTS_PER_TICK) {
                // A socket file has no Nagle's algorithm to turn off.
                let _ = socket.set_tcp_nodelay(true);
                if self.streams.len() < MAX_CLIENTS && socket.set_send_buffer_size(SEND_BUFFER_BYTES).is_ok() {
                    self.streams.push(Client { socket, unsent: Vec::new() });
                }
            }
        }
        self.shared.clients.set(self.streams.len() as u64);
    }
}

impl Sink for Clients {
    fn published(&mut self, pose: &PoseMessage) -> Result<()> {
        let line = json_line(pose);
        self.streams.retain_mut(|client| {
            let taken = client.offer(&line);
            if matches!(taken, Ok(false)) {
                self.shared.skipped_poses.add(1);
            }
            taken.is_ok()
        });
        self.accept();
        Ok(())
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
