//! One sensor's way from messages to readings. The daemon, every recording and the library go by it.

use super::clock::Stamp;
use super::decoder::Decoder;
use super::intake::Intake;
use super::message::Message;
use super::tally::Tally;
use crate::error::Result;
use crate::estimation::measurement::{Reading, SensorId};

pub struct Driver {
    decoder: Box<dyn Decoder>,
    intake: Intake,
}

impl Driver {
    pub fn new(decoder: Box<dyn Decoder>, intake: Intake) -> Self {
        Self { decoder, intake }
    }

    pub fn sensor(&self) -> SensorId {
        self.intake.sensor
    }

    /// A bad message is counted and skipped. An error names a cause that would spoil the next one too.
    pub fn take(&mut self, message: Message) -> Result<()> {
        match message {
            Message::Packet(packet) => self.decoder.decode(&packet, &mut self.intake),
            Message::Decoded(measurement) => self.intake.accept(Stamp::Host(measurement.time()), measurement),
        }
    }

    /// Counts a message that its source could not even frame.
    pub fn count_malformed(&mut self) {
        self.intake.tally.malformed += 1;
    }

    /// Counts a message which said that there is no measurement.
    pub fn count_invalid(&mut self) {
        self.intake.tally.invalid += 1;
    }

    /// Counts a message whose stamp cannot be.
    pub fn count_stale(&mut self) {
        self.intake.tally.stale += 1;
    }

    /// Counts a packet that was not for it, nor for any other driver.
    pub fn count_foreign(&mut self) {
        self.intake.tally.foreign += 1;
    }

    pub fn finish(&mut self) -> Result<()> {
        self.decoder.finish(&mut self.intake)
    }

    pub fn next_reading(&mut self) -> Option<Reading> {
        self.intake.next_reading()
    }

    pub fn tally(&self) -> &Tally {
        &self.intake.tally
    }
}
