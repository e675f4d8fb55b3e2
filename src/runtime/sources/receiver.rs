//! A GNSS receiver on a serial port: finds its baud rate, reads it, and does both again whenever it goes away.
//! Nothing is ever sent to it.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serialport::{ClearBuffer, SerialPort};

use super::serial::Serial;
use super::source::{Description, Received, Source, Wait};
use crate::drivers::gnss::frames::Framer;
use crate::drivers::{Message, Packet};
use crate::runtime::supervision::advice::Symptom;

/// The makers' defaults come first.
const USUAL_BAUDS: [u32; 9] = [115_200, 38_400, 9600, 230_400, 460_800, 921_600, 57_600, 19_200, 4800];
/// At each of those: long enough for a whole epoch of a 1 Hz receiver.
const TRY_FOR: Duration = Duration::from_millis(1300);
/// At a rate that is given, or has been found.
const PATIENCE: Duration = Duration::from_secs(6);
/// A start bit, eight data bits and a stop bit.
const BITS_PER_BYTE: f64 = 10.0;

pub struct ReceiverSource {
    path: PathBuf,
    /// To try in turn. The first is the one in use, and so the first to be tried after an outage.
    bauds: Vec<u32>,
    try_for: Duration,
    patience: Duration,
    link: Option<Link>,
}

struct Link {
    /// Its wait is since the last frame, or the last change of rate.
    serial: Serial,
    /// A receiver with a USB port of its own has no line, whatever the baud rate is set to.
    has_line: bool,
    framer: Framer,
    stage: Stage,
    /// Since the last frame, or since the port was opened.
    has_bytes: bool,
}

#[derive(Clone, Copy)]
enum Stage {
    /// No frame has checked yet, at so many rates before this one.
    Searching {
        tried: usize,
    },
    Reading,
}

impl ReceiverSource {
    pub fn new(path: &Path, baud: Option<u32>) -> Self {
        let (bauds, try_for) = baud.map_or((USUAL_BAUDS.into(), TRY_FOR), |baud| (vec![baud], PATIENCE));
        Self { path: path.into(), bauds, try_for, patience: PATIENCE, link: None }
    }

    fn connect(&self) -> io::Result<Link> {
        let serial = Serial::open(&self.path, self.bauds[0])?;
        // What has waited there would pass for fresh.
        serial.port.clear(ClearBuffer::Input)?;
        Ok(Link {
            serial,
            has_line: !self.path.canonicalize()?.to_string_lossy().contains("ttyACM"),
            framer: Framer::default(),
            stage: Stage::Searching { tried: 0 },
            has_bytes: false,
        })
    }

    fn advance(&mut self, link: &mut Link) -> io::Result<Received> {
        let Some(frame) = link.framer.next_frame() else { return self.wait(link).and(Ok(Received::Nothing)) };
        let bytes = match (frame.bytes(), link.stage) {
            (Some(bytes), _) => bytes.to_vec(),
            (None, Stage::Reading) => return Ok(Received::Malformed),
            (None, Stage::Searching { .. }) => return Ok(Received::Nothing),
        };
        let baud = self.bauds[0];
        if matches!(link.stage, Stage::Searching { .. }) && self.bauds.len() > 1 && link.has_line {
            tracing::info!("{}: the receiver sends at {baud} baud", self.describe().subject);
        }
        link.stage = Stage::Reading;
        link.has_bytes = false;
        link.serial.wait_anew();
        let transfer_s = if link.has_line { bytes.len() as f64 * BITS_PER_BYTE / f64::from(baud) } else { 0.0 };
        Ok(Received::Message(Message::Packet(Packet::new(link.serial.arrival.plus(-transfer_s), bytes))))
    }

    /// Reads on, unless that has been in vain for too long.
    fn wait(&mut self, link: &mut Link) -> io::Result<()> {
        let silence = match link.stage {
            Stage::Reading if link.serial.listened > self.patience => Symptom::FellSilent,
            Stage::Searching { tried } if link.serial.listened > self.try_for => {
                self.bauds.rotate_left(1);
                if tried + 1 < self.bauds.len() {
                    link.stage = Stage::Searching { tried: tried + 1 };
                    link.serial.wait_anew();
                    return Ok(link.serial.port.set_baud_rate(self.bauds[0])?);
                }
                Symptom::Silent { baud_key: "gnss.baud" }
            }
            Stage::Reading | Stage::Searching { .. } => return link.read(),
        };
        // The last message may have been cut off, so bytes after a frame prove nothing.
        let is_unframed = link.has_bytes && silence != Symptom::FellSilent;
        Err(if is_unframed { Symptom::NoSolutions } else { silence }.into())
    }
}

impl Source for ReceiverSource {
    fn receive(&mut self) -> io::Result<Received> {
        let mut link = self.link.take().map_or_else(|| self.connect(), Ok)?;
        let received = self.advance(&mut link)?;
        self.link = Some(link);
        Ok(received)
    }

    fn hang_up(&mut self) {
        self.link = None;
    }

    fn describe(&self) -> Description {
        Description { subject: format!("gnss.serial: {}", self.path.display()), address: None, wait: Wait::Message }
    }
}

impl Link {
    fn read(&mut self) -> io::Result<()> {
        if let Some(bytes) = self.serial.read(&mut [0; 4096])? {
            self.has_bytes = true;
            self.framer.extend(bytes);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::fs::File;
    use std::io::Write;

    use super::*;
    use crate::drivers::gnss::samples::At;
    use crate::runtime::supervision::advice::explain;

    /// The device's end of a port that `path` now leads to.
    fn plug_in(path: &Path) -> File {
        let pty = nix::pty::openpty(None, None).unwrap();
        let _ = std::fs::remove_file(path);
        std::os::unix::fs::symlink(nix::unistd::ttyname(&pty.slave).unwrap(), path).unwrap();
        pty.master.into()
    }

    /// The first packet from a device whose bytes are noise at any other rate.
    fn listen(source: &mut ReceiverSource, device: &mut File, baud: u32) -> io::Result<Packet> {
        source.link = Some(source.connect()?);
        loop {
            let link = source.link.as_ref().unwrap();
            let is_right = link.serial.port.baud_rate()? == baud;
            if link.serial.listened.is_zero() {
                device.write_all(&if is_right { At(0).pvt(3, 1) } else { vec![0x80, 0xF8] })?;
            }
            if let Received::Message(Message::Packet(packet)) = source.receive()? {
                return Ok(packet);
            }
        }
    }

    #[test]
    fn the_rate_is_found_and_is_the_first_tried_after_unplugging() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("gnss");
        let mut source = ReceiverSource { try_for: Duration::ZERO, ..ReceiverSource::new(&path, None) };
        assert_eq!(explain(&source.receive().err().unwrap()), Symptom::Missing.to_string());
        let mut device = plug_in(&path);
        let packet = listen(&mut source, &mut device, 9600).unwrap();
        assert_eq!(packet.payload, At(0).pvt(3, 1));
        assert_eq!(source.link.as_ref().unwrap().serial.arrival.plus(-1000.0 / 9600.0), packet.arrival);
        drop(device);
        let failure = std::iter::repeat_with(|| source.receive()).find_map(Result::err).unwrap();
        assert_eq!(explain(&failure), Symptom::Gone.to_string());
        let _device = plug_in(&path);
        assert_eq!(source.connect().unwrap().serial.port.baud_rate().unwrap(), 9600);
    }

    #[test]
    fn the_advice_follows_what_was_heard() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("gnss");
        for (bytes, symptom) in [
            (Vec::new(), Symptom::Silent { baud_key: "gnss.baud" }),
            (vec![0xD3, 0, 0], Symptom::NoSolutions),
            (At(0).gga(1), Symptom::FellSilent),
        ] {
            let mut device = plug_in(&path);
            let given = ReceiverSource::new(&path, Some(9600));
            let mut source = ReceiverSource { try_for: Duration::ZERO, patience: Duration::ZERO, ..given };
            source.link = Some(source.connect().unwrap());
            device.write_all(&bytes).unwrap();
            let failure = std::iter::repeat_with(|| source.receive()).find_map(Result::err).unwrap();
            assert_eq!(explain(&failure), symptom.to_string());
        }
    }
}
