//! What each format of recording implements, for each sensor that it holds.

use crate::drivers::Message;
use crate::drivers::clouds::cloud::Cloud;
use crate::drivers::clouds::convention::{CloudTally, Timing};
use crate::error::{Error, Result};

/// One sensor's part of a recording.
pub trait Reader: Send {
    /// `None` at the end.
    fn read(&mut self) -> Result<Option<Message>>;

    /// An error that names the place of the last message.
    fn blame(&self, cause: &str) -> Error;

    /// The share that has been read, if known.
    fn progress(&self) -> Option<f64> {
        None
    }

    fn flaws(&self) -> Flaws {
        Flaws::default()
    }
}

/// A lidar's clouds as they are stored, before anything is made of their numbers.
pub trait CloudSource: Send {
    /// `None` at the end.
    fn next_cloud(&mut self) -> Result<Option<Cloud>>;

    /// An error that names the place of the last cloud.
    fn blame(&self, cause: &str) -> Error;

    /// The share that has been read.
    fn progress(&self) -> f64;

    fn is_cut_off(&self) -> bool {
        false
    }
}

/// What is amiss with a recording's files, as opposed to the messages in them.
#[derive(Clone, Debug, Default)]
pub struct Flaws {
    /// The file ends within a record, as is usual when the recorder was stopped.
    pub is_cut_off: bool,
    /// Packets that the recorder kept only the start of.
    pub clipped_packets: u64,
    /// Rows or messages in which the sensor had nothing to say, as a receiver has without a fix.
    pub blank_samples: u64,
    /// An aid's messages that end too soon.
    pub unread_samples: u64,
    pub clouds: CloudTally,
    /// How the points of clouds are timed.
    pub timing: Option<Timing>,
    /// What had to be assumed or allowed for, each with its mend.
    pub remarks: Vec<String>,
}
