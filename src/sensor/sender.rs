//! Keeps a sensor's stream apart from a stranger's on the same port.

use crate::math::Time;

/// Another sender is heard only once the present one has been silent this long.
const HANDOVER_S: f64 = 0.3;

#[derive(Debug, PartialEq, Eq)]
pub enum Heard {
    Known,
    /// The first after the one before fell silent.
    Successor,
    Stranger,
}

/// A sender holds the port from its second datagram in a row, so one that opens a socket for each is still heard.
#[derive(Debug)]
pub struct SenderLock<T> {
    last: Option<(T, Time)>,
    is_held: bool,
    /// The sender that was displaced before it could take hold.
    displaced: Option<T>,
}

impl<T> Default for SenderLock<T> {
    fn default() -> Self {
        Self { last: None, is_held: false, displaced: None }
    }
}

impl<T: Copy + PartialEq> SenderLock<T> {
    pub fn hear(&mut self, sender: T, arrival: Time) -> Heard {
        let heard = match self.last {
            Some((known, at)) if known != sender && self.is_held => {
                if arrival.since(at).abs() < HANDOVER_S {
                    return Heard::Stranger;
                }
                Heard::Successor
            }
            _ => Heard::Known,
        };
        let before = self.last.replace((sender, arrival)).map(|(known, _)| known);
        // Of two that take turns, the first to be heard twice holds it.
        self.is_held = before == Some(sender) || (heard == Heard::Known && self.displaced == Some(sender));
        self.displaced = before.filter(|before| *before != sender);
        heard
    }
}
