//! A receiver's stream of UBX and NMEA, cut into packets anywhere; or datagrams of `gnss.csv` lines.

use super::epochs::{Epochs, Solved, Timing};
use super::frames::{Frame, Framer};
use super::report::FixKind;
use super::ubx::UbxReader;
use super::{line, nmea};
use crate::drivers::clock::Stamp;
use crate::drivers::decoder::{Decoder, Malformed};
use crate::drivers::intake::Intake;
use crate::drivers::lines::LineDecoder;
use crate::drivers::message::{Packet, Sender};
use crate::drivers::sender_lock::SenderLock;
use crate::error::Result;
use crate::estimation::math::Time;
use crate::estimation::measurement::Measurement;

/// A receiver may send only once a second, so it has not left its port before this much silence.
const HANDOVER_S: f64 = 2.5;

pub struct GnssDecoder {
    framer: Framer,
    ubx: UbxReader,
    epochs: Epochs,
    sender: SenderLock<Sender>,
    /// When the last packet came that was plainly a receiver's own.
    streamed_at: Option<Time>,
    lines: LineDecoder,
}

impl Default for GnssDecoder {
    fn default() -> Self {
        Self {
            framer: Framer::default(),
            ubx: UbxReader::default(),
            epochs: Epochs::default(),
            sender: SenderLock::with_handover(HANDOVER_S),
            streamed_at: None,
            lines: LineDecoder::new(line::read).with_handover(HANDOVER_S),
        }
    }
}

impl Decoder for GnssDecoder {
    fn decode(&mut self, packet: &Packet, intake: &mut Intake) -> Result<()> {
        if self.sender.is_stranger(packet.sender, packet.arrival) {
            intake.tally.foreign += 1;
            return Ok(());
        }
        if self.holds_lines(packet) {
            intake.tally.receiver.kind = Some(FixKind::Unstated);
            intake.tally.receiver.satellites = None;
            return self.lines.decode(packet, intake);
        }
        self.framer.extend(&packet.payload);
        let mut has_frame = false;
        while let Some(frame) = self.framer.next_frame() {
            let report = match frame {
                Frame::Nmea { body, .. } => nmea::read(body),
                Frame::Ubx { id, payload, .. } => Ok(Some(self.ubx.read(id, payload))),
                Frame::Broken => Err(Malformed),
            };
            match report {
                Ok(report) => {
                    has_frame = true;
                    report.into_iter().for_each(|report| self.epochs.take(report, packet.arrival));
                }
                Err(Malformed) => intake.tally.malformed += 1,
            }
        }
        // Only what has made sense takes hold of the port.
        if has_frame {
            self.sender.hear(packet.sender, packet.arrival);
        }
        // A maker's own sentence is no frame.
        if has_frame || packet.payload.array_windows().any(|pair| pair == b"$P") {
            self.streamed_at = Some(packet.arrival);
        }
        self.hand_over(intake)
    }

    fn finish(&mut self, intake: &mut Intake) -> Result<()> {
        self.epochs.close();
        self.hand_over(intake)
    }
}

impl GnssDecoder {
    /// A piece of a sentence can be numbers and commas too, so nothing is a line while a receiver's stream goes on.
    fn holds_lines(&self, packet: &Packet) -> bool {
        let is_streaming = self.streamed_at.is_some_and(|at| packet.arrival.since(at).abs() < HANDOVER_S);
        let is_of_a_line = |letter: char| !"$*".contains(letter) && (!letter.is_control() || letter.is_whitespace());
        let is_table = |text: &str| {
            text.chars().all(is_of_a_line)
                && text.contains(char::is_numeric)
                && text.trim().contains([',', ';', '\t', ' '])
        };
        !is_streaming && self.framer.waiting_bytes() == 0 && str::from_utf8(&packet.payload).is_ok_and(is_table)
    }

    fn hand_over(&mut self, intake: &mut Intake) -> Result<()> {
        while let Some(Solved { timing, solution }) = self.epochs.next_solved() {
            intake.tally.receiver.kind = Some(solution.kind);
            intake.tally.receiver.satellites = solution.satellites;
            match timing.zip(solution.place) {
                Some((Timing { stamp, sent }, place)) => {
                    intake.accept(Stamp::Sensor { stamp, sent }, Measurement::Fix(place.fix_at(sent)))?;
                }
                None => intake.tally.invalid += 1,
            }
        }
        Ok(())
    }
}
