//! The frames that every message travels in, either way.

const PREAMBLE: [u8; 2] = [0xFA, 0xFF];
/// The vendor's limit. A longer length is noise that looked like a header.
const MAX_PAYLOAD: usize = 8192;

/// The preamble, the id, a short length and the checksum.
pub const FRAME_OVERHEAD_BYTES: usize = 5;

#[derive(Debug, PartialEq)]
pub struct XsensMessage {
    pub id: u8,
    pub payload: Vec<u8>,
}

impl XsensMessage {
    pub fn empty(id: u8) -> Self {
        Self { id, payload: Vec::new() }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![PREAMBLE[0], PREAMBLE[1], self.id];
        match u8::try_from(self.payload.len()) {
            Ok(length) if length < 0xFF => bytes.push(length),
            _ => bytes.extend([0xFF].into_iter().chain((self.payload.len() as u16).to_be_bytes())),
        }
        bytes.extend(&self.payload);
        bytes.push(checksum(&bytes[1..]).wrapping_neg());
        bytes
    }
}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

/// Finds messages in a stream of bytes.
#[derive(Default)]
pub struct Framer {
    buffer: Vec<u8>,
    at: usize,
    pub corrupt: u64,
}

impl Framer {
    pub fn extend(&mut self, bytes: &[u8]) {
        self.buffer.drain(..std::mem::take(&mut self.at));
        self.buffer.extend(bytes);
    }

    pub fn next_message(&mut self) -> Option<XsensMessage> {
        loop {
            let rest = &self.buffer[self.at..];
            if rest.get(..2)? == PREAMBLE {
                let (header, length) = match *rest.get(3)? {
                    0xFF => (6, usize::from(u16::from_be_bytes([*rest.get(4)?, *rest.get(5)?]))),
                    length => (4, usize::from(length)),
                };
                if length <= MAX_PAYLOAD && checksum(rest.get(1..=header + length)?) == 0 {
                    self.at += header + length + 1;
                    return Some(XsensMessage { id: rest[2], payload: rest[header..header + length].to_vec() });
                }
                self.corrupt += 1;
            }
            // Nothing is escaped, so the next frame may begin inside a bad one.
            self.at += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn frames_match_the_vendors_examples() {
        assert_eq!(XsensMessage::empty(0x30).to_bytes(), [0xFA, 0xFF, 0x30, 0x00, 0xD1]);
        assert_eq!(XsensMessage::empty(0x10).to_bytes(), [0xFA, 0xFF, 0x10, 0x00, 0xF1]);
    }

    proptest! {
        #![proptest_config(crate::estimation::math::checks::seeded())]

        #[test]
        fn a_message_is_found_after_noise_and_a_bad_frame(
            noise in prop::collection::vec(0u8..0xFA, 0..40),
            payload in prop::collection::vec(any::<u8>(), 0..400),
            piece in 1usize..50,
        ) {
            let message = XsensMessage { id: 0x36, payload };
            let bytes = [noise, vec![0xFA, 0xFF, 0x36, 0, 1], message.to_bytes()].concat();
            let mut framer = Framer::default();
            let mut found = Vec::new();
            for bytes in bytes.chunks(piece) {
                framer.extend(bytes);
                found.extend(std::iter::from_fn(|| framer.next_message()));
            }
            prop_assert_eq!((found, framer.corrupt), (vec![message], 1));
        }
    }
}
