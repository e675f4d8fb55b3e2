//! What each kind of link implements.

use std::io;
use std::net::SocketAddr;

use crate::drivers::Message;

/// Frames a device's bytes and stamps their arrival. It decodes nothing.
pub trait Source: Send {
    /// After an error the link is hung up, and the next call starts afresh. `InvalidData` counts as a malformed message.
    /// An error is the system's, a `Symptom`, or a text that names its own mend if one is known.
    fn receive(&mut self) -> io::Result<Received>;

    fn hang_up(&mut self) {}

    fn describe(&self) -> Description;
}

pub enum Received {
    Message(Message),
    /// Bytes that could not be framed.
    Malformed,
    /// A message which says that there is no measurement.
    Blank,
    /// A message whose stamp cannot be.
    Stray,
    /// A packet that is none of the rig's.
    Foreign,
    /// The device has dropped data that its link could not carry.
    Overflow,
    /// Nothing whole has come yet.
    Nothing,
}

pub struct Description {
    /// The config's key, and the device if it has one. It starts a warning.
    pub subject: String,
    /// Where it listens, if it does.
    pub address: Option<SocketAddr>,
    pub wait: Wait,
}

/// How long `receive` may take.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    /// `POLL` at most, so a watchdog can tell when the thread is stuck.
    Short,
    /// As long as a message that has begun, or as a driver takes to open its device.
    Message,
}
