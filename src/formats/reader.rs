//! What each format of recording implements, for each sensor that it holds.

use crate::drivers::Message;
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

/// What is amiss with a recording's files, as opposed to the messages in them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Flaws {
    /// The file ends within a record, as is usual when the recorder was stopped.
    pub is_cut_off: bool,
    /// Packets that the recorder kept only the start of.
    pub clipped_packets: u64,
    /// Clouds that give no time for their points.
    pub untimed_sweeps: u64,
}
