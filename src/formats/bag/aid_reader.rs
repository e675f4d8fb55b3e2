//! A topic of wheel speeds or fixes. A run can do without either, so no fault in it is an error.

use super::parts::Channel;
use super::reader::TopicMessages;
use crate::drivers::Message;
use crate::drivers::ros::aids::{self, FIX_TYPE, StampedTwist};
use crate::drivers::ros::topic::RosMessage;
use crate::error::{Error, Result};
use crate::estimation::math::Vec3;
use crate::estimation::measurement::{Measurement, WheelSpeed};
use crate::formats::reader::{CloudSource, Flaws, Reader};

/// An odometry that has come this far with no speed leaves its twist unfilled.
const MOVED_M: f64 = 0.05;

pub struct AidReader {
    messages: TopicMessages,
    twists: Twists,
    flaws: Flaws,
}

/// What an `Odometry` topic has shown of its twists. A zero that was never filled in must not pass for standing still.
#[derive(Clone, Copy)]
enum Twists {
    Unseen,
    Zero { since: Vec3 },
    Unfilled,
    Filled,
}

impl AidReader {
    pub fn new(channel: &Channel) -> Self {
        Self { messages: TopicMessages::new(channel), twists: Twists::Unseen, flaws: Flaws::default() }
    }

    fn speed(&mut self, StampedTwist { time, velocity, position, .. }: StampedTwist) -> Option<WheelSpeed> {
        self.twists = match (self.twists, position) {
            _ if velocity.x != 0.0 => Twists::Filled,
            (Twists::Unseen, Some(since)) => Twists::Zero { since },
            (Twists::Zero { since }, Some(position)) if (position - since).norm() > MOVED_M => Twists::Unfilled,
            (twists, _) => twists,
        };
        (!matches!(self.twists, Twists::Unfilled)).then_some(WheelSpeed { time, speed: velocity.x })
    }

    /// `None` for one that is only counted.
    fn measurement(&mut self, message: &RosMessage) -> Option<Measurement> {
        let read = if message.topic.kind == FIX_TYPE {
            aids::fix(message).map(|fix| fix.map(Measurement::Fix))
        } else {
            aids::twist(message).map(|twist| self.speed(twist).map(Measurement::Wheel))
        };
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
        if matches!(self.twists, Twists::Unfilled) {
            flaws.remarks.push(format!(
                "{} moves while its twist stays zero, so it gives no speed. \
                 Have its driver fill the twist, or name another with wheel.topic",
                self.messages.topic
            ));
        }
        flaws
    }
}
