//! A topic of wheel speeds or fixes. A run can do without either, so no fault in it is an error.

use super::parts::Channel;
use super::reader::TopicMessages;
use crate::drivers::Message;
use crate::drivers::ros::aids::AidUnpacker;
use crate::drivers::ros::topic::RosMessage;
use crate::error::{Error, Result};

use crate::estimation::measurement::Measurement;
use crate::formats::reader::{CloudSource, Flaws, Reader};

pub struct AidReader {
    messages: TopicMessages,
    unpacker: AidUnpacker,
    flaws: Flaws,
}

impl AidReader {
    pub fn new(channel: &Channel) -> Self {
        Self { messages: TopicMessages::new(channel), unpacker: AidUnpacker::default(), flaws: Flaws::default() }
    }

    /// `None` for one that is only counted.
    fn measurement(&mut self, message: &RosMessage) -> Option<Measurement> {
        let read = self.unpacker.unpack(message);
        self.flaws.unread_samples += u64::from(read.is_none());
        self.flaws.blank_samples += u64::from(matches!(read, Some(None)));
        read.flatten()
    }
}

impl Reader for AidReader {
    fn read(&mut self) -> Result<Option<Message>> {
        loop {
            let message = self.messages.next_message().unwrap_or_else(|error| {
                self.flaws.remarks.push(format!("the rest of {} is left out: {error}", self.messages.topic));
                None
            });
            let Some(message) = message else { return Ok(None) };
            if let Some(measurement) = self.measurement(&message) {
                return Ok(Some(Message::Decoded(measurement)));
            }
        }
    }

    fn blame(&self, cause: &str) -> Error {
        self.messages.blame(cause)
    }

    fn flaws(&self) -> Flaws {
        let mut flaws = self.flaws.clone();
        flaws.remarks.extend(self.unpacker.remark(&self.messages.topic));
        flaws
    }
}
