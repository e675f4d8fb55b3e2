//! What each kind of device implements.

use super::intake::Intake;
use super::message::Packet;
use crate::error::Result;

/// A message of a kind that is read, which does not follow its format.
#[derive(Debug, PartialEq, Eq)]
pub struct Malformed;

/// Bytes and their time of arrival in; measurements out, to the intake.
pub trait Decoder: Send + Sync {
    /// A bad packet is counted in the intake's tally. An error means that this device cannot be decoded as it is set up.
    fn decode(&mut self, packet: &Packet, intake: &mut Intake) -> Result<()>;

    /// At the end of the stream, gives up what was held back.
    fn finish(&mut self, _: &mut Intake) -> Result<()> {
        Ok(())
    }
}
