//! Datagrams that hold lines of a sensor's table, stamped on any steady clock.

use super::clock::{SensorTime, Stamp};
use super::decoder::{Decoder, Malformed};
use super::fields::FieldSplitter;
use super::intake::Intake;
use super::message::{Packet, Sender};
use super::sender_lock::{Heard, SenderLock};
use crate::error::Result;
use crate::estimation::math::Time;
use crate::estimation::measurement::Measurement;

/// From a line's fields to its measurement. `None` if the sensor says that it has none.
type Parse = fn(&[String]) -> Result<Option<Measurement>, Malformed>;

pub struct LineDecoder {
    parse: Parse,
    splitter: FieldSplitter,
    sender: SenderLock<Sender>,
}

/// Whole nanoseconds, and up to `N` numbers, of which any may be left empty.
pub struct Stamped<const N: usize> {
    pub time: Time,
    pub values: [Option<f64>; N],
}

impl<const N: usize> Stamped<N> {
    pub fn read(fields: &[String]) -> Result<Self, Malformed> {
        let (stamp, texts) = fields.split_first().filter(|(_, texts)| texts.len() <= N).ok_or(Malformed)?;
        let mut values = [None; N];
        for (value, text) in values.iter_mut().zip(texts).filter(|(_, text)| !text.is_empty()) {
            *value = Some(text.parse().map_err(|_| Malformed)?);
        }
        Ok(Self { time: Time(stamp.parse().map_err(|_| Malformed)?), values })
    }
}

impl LineDecoder {
    pub fn new(parse: Parse) -> Self {
        Self { parse, splitter: FieldSplitter::default(), sender: SenderLock::default() }
    }

    /// For a sensor that sends seldom: a second sender is heard only after this much silence.
    pub fn with_handover(self, handover_s: f64) -> Self {
        Self { sender: SenderLock::with_handover(handover_s), ..self }
    }
}

impl Decoder for LineDecoder {
    fn decode(&mut self, packet: &Packet, intake: &mut Intake) -> Result<()> {
        let text = String::from_utf8_lossy(&packet.payload);
        for line in text.lines().filter(|line| !line.starts_with('#') && !line.trim().is_empty()) {
            match (self.parse)(&self.splitter.split(line)) {
                Err(Malformed) => intake.tally.malformed += 1,
                Ok(_) if self.sender.hear(packet.sender, packet.arrival) == Heard::Stranger => {
                    intake.tally.foreign += 1
                }
                Ok(None) => intake.tally.invalid += 1,
                Ok(Some(measurement)) => {
                    let stamp = Stamp::Sensor { stamp: SensorTime(measurement.time().0), sent: packet.arrival };
                    intake.accept(stamp, measurement)?;
                }
            }
        }
        Ok(())
    }
}
