//! An Xsens MTi on a serial port: configures it, reads it, and does both again whenever it goes away.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serialport::TTYPort;

use super::source::{Description, Received, Source, Wait};
use crate::drivers::imu::xsens::{self, Framer, XsensMessage};
use crate::drivers::{Message, Packet};
use crate::estimation::math::Time;
use crate::formats::config::imu::Imu;
use crate::runtime::clock::now;
use crate::runtime::net::POLL;

/// The device answers, and sends data, well within this.
const PATIENCE: Duration = Duration::from_secs(1);
/// A start bit, eight data bits and a stop bit.
const BITS_PER_BYTE: f64 = 10.0;
const FRAME_OVERHEAD_BYTES: usize = 5;

pub struct XsensSource {
    path: PathBuf,
    baud: u32,
    rate_hz: u16,
    link: Option<Link>,
}

struct Link {
    port: TTYPort,
    framer: Framer,
    /// When the bytes in the framer arrived.
    arrival: Time,
    /// What is left of the set-up.
    requests: VecDeque<XsensMessage>,
    /// The id of the answer to the last request, or of data.
    awaited: u8,
    awaited_since: Instant,
}

impl XsensSource {
    pub fn new(path: &Path, config: &Imu) -> Self {
        Self { path: path.into(), baud: config.baud, rate_hz: config.rate_hz, link: None }
    }

    fn connect(&self) -> io::Result<Link> {
        let port = serialport::new(self.path.to_string_lossy(), self.baud).timeout(POLL).open_native()?;
        let requests = [
            XsensMessage::empty(xsens::GO_TO_CONFIG),
            XsensMessage::set_output(self.rate_hz),
            XsensMessage::empty(xsens::GO_TO_MEASUREMENT),
        ];
        let mut link = Link {
            port,
            framer: Framer::default(),
            arrival: now(),
            requests: requests.into(),
            awaited: xsens::DATA,
            awaited_since: Instant::now(),
        };
        link.request_next().and(Ok(link))
    }
}

impl Source for XsensSource {
    fn receive(&mut self) -> io::Result<Received> {
        let Some(link) = &mut self.link else {
            self.link = Some(self.connect()?);
            return Ok(Received::Nothing);
        };
        if link.awaited_since.elapsed() > PATIENCE {
            return Err(io::Error::other("no answer from the device"));
        }
        if link.framer.corrupt > 0 {
            link.framer.corrupt -= 1;
            return Ok(Received::Malformed);
        }
        match link.framer.next_message() {
            Some(XsensMessage { id: xsens::DATA, payload }) if link.awaited == xsens::DATA => {
                link.awaited_since = Instant::now();
                let on_wire_s = (payload.len() + FRAME_OVERHEAD_BYTES) as f64 * BITS_PER_BYTE / f64::from(self.baud);
                return Ok(Received::Message(Message::Packet(Packet::new(link.arrival.plus(-on_wire_s), payload))));
            }
            Some(answer) if answer.id == link.awaited => link.request_next()?,
            Some(XsensMessage { id: xsens::ERROR, payload }) if link.awaited != xsens::DATA => {
                return Err(io::Error::other(format!(
                    "the device refused its set-up with error {payload:02x?}. Is imu.rate_hz one of its rates?"
                )));
            }
            Some(_) => {}
            None => link.read()?,
        }
        Ok(Received::Nothing)
    }

    fn hang_up(&mut self) {
        self.link = None;
    }

    fn describe(&self) -> Description {
        let subject = format!("imu.serial: {}", self.path.display());
        Description { subject, mend: "Check the cable and imu.baud", address: None, wait: Wait::Message }
    }
}

impl Link {
    /// Once none is left, data is awaited.
    fn request_next(&mut self) -> io::Result<()> {
        let request = self.requests.pop_front();
        self.awaited = request.as_ref().map_or(xsens::DATA, |request| request.id + 1);
        self.awaited_since = Instant::now();
        request.map_or(Ok(()), |request| self.port.write_all(&request.to_bytes()))
    }

    fn read(&mut self) -> io::Result<()> {
        let mut bytes = [0; 1024];
        match self.port.read(&mut bytes) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(length) => {
                self.arrival = now();
                self.framer.extend(&bytes[..length]);
            }
            Err(cause) if matches!(cause.kind(), io::ErrorKind::TimedOut | io::ErrorKind::Interrupted) => {}
            Err(cause) => return Err(cause),
        }
        Ok(())
    }
}
