//! Images from a TCP stream, one sender at a time.

use std::io::{self, ErrorKind, Read};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use super::source::{Description, Received, Source, Wait};
use crate::drivers::camera::wire::{HEADER_BYTES, ImageHeader};
use crate::drivers::{Message, Packet};
use crate::error::Result;
use crate::estimation::math::Time;
use crate::runtime::clock::now;
use crate::runtime::net::{POLL, listen};

/// A sender that is silent this long gives way to the next.
const PATIENCE: Duration = Duration::from_secs(1);
const ACCEPT_EVERY: Duration = Duration::from_millis(10);

pub struct ImageStream {
    key: String,
    listener: TcpListener,
    connection: Option<Connection>,
}

struct Connection {
    stream: TcpStream,
    /// What has come of the next header and its image.
    bytes: Vec<u8>,
    /// `None` until the header is whole.
    image: Option<Announced>,
    last_image: Instant,
}

#[derive(Clone, Copy)]
struct Announced {
    bytes: usize,
    arrival: Time,
}

impl ImageStream {
    pub fn bind(key: String, address: SocketAddr) -> Result<Self> {
        Ok(Self { listener: listen(&key, address)?, key, connection: None })
    }

    /// Returns whether a sender was waiting. It takes the place of the last.
    fn accept(&mut self) -> io::Result<bool> {
        let Ok((stream, _)) = self.listener.accept() else { return Ok(false) };
        stream.set_read_timeout(Some(POLL))?;
        self.connection = Some(Connection { stream, bytes: Vec::new(), image: None, last_image: Instant::now() });
        Ok(true)
    }
}

impl Source for ImageStream {
    fn receive(&mut self) -> io::Result<Received> {
        let Some(connection) = &mut self.connection else {
            if !self.accept()? {
                std::thread::sleep(ACCEPT_EVERY);
            }
            return Ok(Received::Nothing);
        };
        match connection.fill() {
            Ok(()) => return connection.advance(),
            Err(cause) if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                if connection.last_image.elapsed() > PATIENCE {
                    self.accept()?;
                }
            }
            // A sender may go when it likes.
            Err(_) => self.hang_up(),
        }
        Ok(Received::Nothing)
    }

    fn hang_up(&mut self) {
        self.connection = None;
    }

    fn describe(&self) -> Description {
        Description { subject: self.key.clone(), address: self.listener.local_addr().ok(), wait: Wait::Message }
    }
}

impl Connection {
    /// Reads the rest of the header, or of the image.
    fn fill(&mut self) -> io::Result<()> {
        let wanted = HEADER_BYTES + self.image.map_or(0, |image| image.bytes);
        self.stream.by_ref().take((wanted - self.bytes.len()) as u64).read_to_end(&mut self.bytes)?;
        if self.bytes.len() < wanted { Err(ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
    }

    /// Takes what `fill` has completed.
    fn advance(&mut self) -> io::Result<Received> {
        if let Some(Announced { arrival, .. }) = self.image.take() {
            self.last_image = Instant::now();
            return Ok(Received::Message(Message::Packet(Packet::new(arrival, std::mem::take(&mut self.bytes)))));
        }
        let header = self.bytes.first_chunk().map(ImageHeader::parse).transpose();
        let header = header.map_err(|cause| {
            io::Error::new(ErrorKind::InvalidData, format!("{cause}. See docs/camera.md for the stream's format"))
        })?;
        self.image = header.map(|header| Announced { bytes: header.bytes, arrival: now() });
        Ok(Received::Nothing)
    }
}
