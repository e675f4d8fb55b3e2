//! An Xsens MTi on a serial port: configures it, reads it, and does both again whenever it goes away.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::serial::Serial;
use super::source::{Description, Received, Source, Wait};
use crate::drivers::imu::xsens::{Framer, Line, Session, Step, XsensMessage};
use crate::drivers::{Message, Packet};
use crate::formats::config::imu::Imu;
use crate::runtime::supervision::advice::Symptom;

/// An MTi-1 can take 0.9 s to store a setting, and its maker's library waits this long for an answer.
const PATIENCE: Duration = Duration::from_secs(2);
const BAUD_KEY: &str = "imu.baud";

pub struct XsensSource {
    path: PathBuf,
    line: Line,
    patience: Duration,
    session: Session,
    /// The notices that have been given, so that none is repeated.
    noticed: BTreeSet<String>,
    link: Option<Link>,
}

struct Link {
    /// Its wait is since the last request or sample.
    serial: Serial,
    framer: Framer,
    heard: Heard,
}

/// The best that has come during a wait.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Heard {
    Nothing,
    Bytes,
    Messages,
}

impl XsensSource {
    pub fn new(path: &Path, config: &Imu) -> Self {
        let line = Line { baud: config.baud };
        let session = Session::new(line, config.rate_hz);
        Self { path: path.into(), line, patience: PATIENCE, session, noticed: BTreeSet::new(), link: None }
    }

    fn connect(&mut self) -> io::Result<Link> {
        let request = self.session.begin().map_err(io::Error::other)?;
        let mut link = Link {
            serial: Serial::open(&self.path, self.line.baud)?,
            framer: Framer::default(),
            heard: Heard::Nothing,
        };
        link.send(&request).and(Ok(link))
    }

    fn advance(&mut self, link: &mut Link) -> io::Result<Received> {
        if link.framer.corrupt > 0 {
            link.framer.corrupt -= 1;
            return Ok(Received::Malformed);
        }
        let Some(message) = link.framer.next_message() else {
            if link.serial.listened > self.patience {
                return Err(self.diagnose(link.heard));
            }
            return link.read().and(Ok(Received::Nothing));
        };
        link.heard = Heard::Messages;
        match self.session.take(message).map_err(io::Error::other)? {
            Step::Send(request) => link.send(&request)?,
            Step::Started => link.wait_anew(),
            Step::Sample(payload) => {
                link.wait_anew();
                let sent = link.serial.arrival.plus(-self.line.transfer_s(payload.len()));
                return Ok(Received::Message(Message::Packet(Packet::new(sent, payload))));
            }
            Step::Overflow(request) => {
                request.iter().try_for_each(|request| link.send(request))?;
                return Ok(Received::Overflow);
            }
            Step::Ignore => {}
        }
        Ok(Received::Nothing)
    }

    /// Of a wait that was in vain.
    fn diagnose(&self, heard: Heard) -> io::Error {
        match (heard, self.session.is_measuring()) {
            (Heard::Nothing, false) => Symptom::Silent { baud_key: BAUD_KEY }.into(),
            (Heard::Bytes, false) => Symptom::Unframed { baud_key: BAUD_KEY }.into(),
            (Heard::Messages, false) => io::Error::other("the device sends, but does not answer its set-up"),
            // The last sample may have been cut off.
            (Heard::Nothing | Heard::Bytes, true) => Symptom::FellSilent.into(),
            (Heard::Messages, true) => io::Error::other("the device sends messages, but no samples"),
        }
    }
}

impl Source for XsensSource {
    fn receive(&mut self) -> io::Result<Received> {
        let mut link = self.link.take().map_or_else(|| self.connect(), Ok)?;
        let received = self.advance(&mut link)?;
        self.link = Some(link);
        if let Some(notice) = self.session.take_notice().filter(|notice| self.noticed.insert(notice.clone())) {
            tracing::warn!("{}: {notice}", self.describe().subject);
        }
        Ok(received)
    }

    fn hang_up(&mut self) {
        self.link = None;
    }

    fn describe(&self) -> Description {
        Description { subject: format!("imu.serial: {}", self.path.display()), address: None, wait: Wait::Message }
    }
}

impl Link {
    fn send(&mut self, request: &XsensMessage) -> io::Result<()> {
        self.wait_anew();
        self.serial.port.write_all(&request.to_bytes())
    }

    fn wait_anew(&mut self) {
        self.serial.wait_anew();
        self.heard = Heard::Nothing;
    }

    fn read(&mut self) -> io::Result<()> {
        if let Some(bytes) = self.serial.read(&mut [0; 1024])? {
            self.heard = self.heard.max(Heard::Bytes);
            self.framer.extend(bytes);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::fs::File;

    use super::*;
    use crate::runtime::supervision::advice::explain;

    /// What the operator reads when the device sends `bytes` and no more, or with `None`, is unplugged.
    fn complaint(bytes: Option<&[u8]>) -> String {
        let pty = nix::pty::openpty(None, None).unwrap();
        let mut source = XsensSource::new(&nix::unistd::ttyname(&pty.slave).unwrap(), &Imu::default());
        source.link = Some(source.connect().unwrap());
        let mut device = File::from(pty.master);
        match bytes {
            Some(bytes) => {
                device.write_all(bytes).unwrap();
                source.patience = Duration::ZERO;
            }
            None => drop(device),
        }
        explain(&std::iter::repeat_with(|| source.receive()).find_map(Result::err).unwrap())
    }

    #[test]
    fn the_advice_follows_what_was_heard() {
        let frames = |ids: &[u8]| ids.iter().flat_map(|id| XsensMessage::empty(*id).to_bytes()).collect::<Vec<u8>>();
        let cases: [(Option<&[u8]>, String); 5] = [
            (Some(&[]), Symptom::Silent { baud_key: "imu.baud" }.to_string()),
            (Some(&[0x80, 0x00, 0xF8, 0x78]), Symptom::Unframed { baud_key: "imu.baud" }.to_string()),
            (Some(&frames(&[0x36, 0x36])), "the device sends, but does not answer its set-up".into()),
            (Some(&frames(&[0x31, 0xC1, 0x11, 0x36])), Symptom::FellSilent.to_string()),
            (None, Symptom::Gone.to_string()),
        ];
        for (bytes, expected) in cases {
            assert_eq!(complaint(bytes), expected);
        }
    }
}
