//! One topic of a bag as a sensor's messages.

use std::sync::Arc;

use super::parts::{BagMessages, Channel};
use crate::drivers::Message;
use crate::drivers::clouds::cloud::Cloud;
use crate::drivers::ros::topic::{RosMessage, Topic};
use crate::drivers::ros::unpacker;
use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::formats::reader::{CloudSource, Flaws, Reader};

/// The messages of a topic and its companions.
pub struct TopicMessages {
    messages: BagMessages,
    pub topic: Arc<Topic>,
    companions: Vec<Arc<Topic>>,
    /// Of the last.
    recorded_at: Time,
}

impl TopicMessages {
    pub fn new(channel: &Channel) -> Self {
        Self {
            messages: channel.bag.messages(),
            topic: channel.topic.clone(),
            companions: channel.companions.clone(),
            recorded_at: Time::default(),
        }
    }

    pub fn next_message(&mut self) -> Result<Option<RosMessage>> {
        let is_wanted = |topic: &Topic| self.companions.iter().chain([&self.topic]).any(|own| **own == *topic);
        Ok(self.messages.read(&is_wanted)?.inspect(|message| self.recorded_at = message.recorded_at))
    }

    fn next_as<T>(&mut self, unpack: fn(&RosMessage) -> Result<T, String>) -> Result<Option<T>> {
        let Some(message) = self.next_message()? else { return Ok(None) };
        unpack(&message).map(Some).map_err(|cause| self.blame(&cause))
    }
}

impl CloudSource for TopicMessages {
    fn next_cloud(&mut self) -> Result<Option<Cloud>> {
        self.next_as(unpacker::cloud)
    }

    fn blame(&self, cause: &str) -> Error {
        let topic = self.topic.name.escape_debug();
        Error::input(self.messages.path(), format!("{topic}, at {} s: {cause}", self.recorded_at))
    }

    fn progress(&self) -> f64 {
        self.messages.progress()
    }

    fn is_cut_off(&self) -> bool {
        self.messages.is_cut_off()
    }
}

/// Of a topic that holds packets, IMU samples or images.
pub struct TopicReader {
    messages: TopicMessages,
    /// What is left of the last ROS message.
    unpacked: std::vec::IntoIter<Message>,
}

impl TopicReader {
    pub fn new(channel: &Channel) -> Self {
        let note = channel.note.clone().map(Message::Packet);
        Self { messages: TopicMessages::new(channel), unpacked: Vec::from_iter(note).into_iter() }
    }
}

impl Reader for TopicReader {
    fn read(&mut self) -> Result<Option<Message>> {
        while self.unpacked.len() == 0 {
            let Some(unpacked) = self.messages.next_as(unpacker::unpack)? else { break };
            self.unpacked = unpacked.into_iter();
        }
        Ok(self.unpacked.next())
    }

    fn blame(&self, cause: &str) -> Error {
        self.messages.blame(cause)
    }

    fn progress(&self) -> Option<f64> {
        Some(self.messages.progress())
    }

    fn flaws(&self) -> Flaws {
        Flaws { is_cut_off: self.messages.is_cut_off(), ..Flaws::default() }
    }
}
