//! Keeps a sensor's stream apart from a stranger's on the same port.

use crate::estimation::math::Time;

/// For a sensor that sends many times a second.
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
    /// Another sender is heard only once the present one has been silent this long.
    handover_s: f64,
    last: Option<T>,
    heard_at: Time,
    is_held: bool,
    /// The sender that was displaced before it could take hold.
    displaced: Option<T>,
}

impl<T> Default for SenderLock<T> {
    fn default() -> Self {
        Self::with_handover(HANDOVER_S)
    }
}

impl<T> SenderLock<T> {
    pub fn with_handover(handover_s: f64) -> Self {
        Self { handover_s, last: None, heard_at: Time::default(), is_held: false, displaced: None }
    }
}

impl<T: Copy + PartialEq> SenderLock<T> {
    pub fn is_stranger(&self, sender: T, arrival: Time) -> bool {
        self.is_held && self.last != Some(sender) && arrival.since(self.heard_at).abs() < self.handover_s
    }

    pub fn hear(&mut self, sender: T, arrival: Time) -> Heard {
        if self.is_stranger(sender, arrival) {
            return Heard::Stranger;
        }
        let heard = if self.is_held && self.last != Some(sender) { Heard::Successor } else { Heard::Known };
        let before = self.last.replace(sender);
        self.heard_at = arrival;
        // Of two that take turns, the first to be heard twice holds it.
        self.is_held = before == Some(sender) || (heard == Heard::Known && self.displaced == Some(sender));
        self.displaced = before.filter(|before| *before != sender);
        heard
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn heard(senders: &[(u8, f64)]) -> Vec<Heard> {
        let mut lock = SenderLock::default();
        senders.iter().map(|(sender, seconds)| lock.hear(*sender, Time(0).plus(*seconds))).collect()
    }

    #[test]
    fn a_stranger_is_heard_only_after_a_silence() {
        use Heard::*;
        assert_eq!(
            heard(&[(1, 0.0), (1, 0.01), (2, 0.02), (1, 0.03), (2, 0.5), (2, 0.51), (1, 0.52)]),
            [Known, Known, Stranger, Known, Successor, Known, Stranger]
        );
        assert_eq!(heard(&[(1, 0.0), (2, 0.01), (1, 0.02), (2, 0.03)])[3], Stranger);
        assert!(heard(&[(1, 0.0), (2, 0.01), (3, 0.02), (4, 0.03)]).iter().all(|heard| *heard == Known));
    }
}
