//! A serial port, with how long it has been listened to.

use std::io::{self, Read};
use std::path::Path;
use std::time::{Duration, Instant};

use serialport::TTYPort;

use crate::estimation::math::Time;
use crate::runtime::clock::now;
use crate::runtime::net::POLL;
use crate::runtime::supervision::advice::Symptom;

pub struct Serial {
    pub port: TTYPort,
    /// Of the last bytes.
    pub arrival: Time,
    waiting_since: Instant,
    /// How much of the present wait the port has been read for. A pause of this process is thus not blamed on the
    /// device.
    pub listened: Duration,
}

impl Serial {
    pub fn open(path: &Path, baud: u32) -> io::Result<Self> {
        let port = serialport::new(path.to_string_lossy(), baud).timeout(POLL).open_native()?;
        Ok(Self { port, arrival: now(), waiting_since: Instant::now(), listened: Duration::ZERO })
    }

    pub fn wait_anew(&mut self) {
        self.waiting_since = Instant::now();
        self.listened = Duration::ZERO;
    }

    /// `None` if nothing has come for a moment.
    pub fn read<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<Option<&'a [u8]>> {
        self.listened = self.waiting_since.elapsed();
        match self.port.read(buffer) {
            Ok(0) => Err(Symptom::Gone.into()),
            Ok(length) => {
                self.arrival = now();
                Ok(Some(&buffer[..length]))
            }
            Err(cause) if matches!(cause.kind(), io::ErrorKind::TimedOut | io::ErrorKind::Interrupted) => Ok(None),
            Err(cause) => Err(cause),
        }
    }
}
