//! One topic of a bag as a sensor's messages.

use std::sync::Arc;

use super::parts::{BagMessages, Channel};
use crate::drivers::Message;
use crate::drivers::lidar::point_times::PointTimes;
use crate::drivers::ros::topic::Topic;
use crate::drivers::ros::unpacker::Unpacker;
use crate::error::{Error, Result};
use crate::estimation::math::Time;
use crate::formats::reader::{Flaws, Reader};

pub struct TopicReader {
    messages: BagMessages,
    topic: Arc<Topic>,
    companions: Vec<Arc<Topic>>,
    unpacker: Unpacker,
    /// What is left of the last ROS message, and when that was recorded.
    unpacked: std::vec::IntoIter<Message>,
    recorded_at: Time,
}

impl TopicReader {
    pub fn new(channel: &Channel, times: Option<PointTimes>) -> Self {
        Self {
            messages: channel.bag.messages(),
            topic: channel.topic.clone(),
            companions: channel.companions.clone(),
            unpacker: Unpacker { times },
            unpacked: Vec::from_iter(channel.note.clone().map(Message::Packet)).into_iter(),
            recorded_at: Time::default(),
        }
    }
}

impl Reader for TopicReader {
    fn read(&mut self) -> Result<Option<Message>> {
        while self.unpacked.len() == 0 {
            let is_wanted = |topic: &Topic| self.companions.iter().chain([&self.topic]).any(|own| **own == *topic);
            let Some(message) = self.messages.read(&is_wanted)? else { break };
            self.recorded_at = message.recorded_at;
            self.unpacked = self.unpacker.unpack(&message).map_err(|cause| self.blame(&cause))?.into_iter();
        }
        Ok(self.unpacked.next())
    }

    fn blame(&self, cause: &str) -> Error {
        let topic = self.topic.name.escape_debug();
        Error::input(self.messages.path(), format!("{topic}, at {} s: {cause}", self.recorded_at))
    }

    fn progress(&self) -> Option<f64> {
        Some(self.messages.progress())
    }

    fn flaws(&self) -> Flaws {
        let untimed_sweeps = self.unpacker.times.as_ref().map_or(0, |times| times.untimed_sweeps);
        Flaws { is_cut_off: self.messages.is_cut_off(), clipped_packets: 0, untimed_sweeps }
    }
}
