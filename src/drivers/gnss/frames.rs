//! Finds NMEA sentences and UBX solutions in a stream of bytes.
//!
//! Everything else, such as RTCM and the rest of UBX, is passed over byte by byte, and its lengths are never believed.
//! So noise that looks like the start of a long message holds nothing up, and the work for each byte is bounded.

/// The standard allows 82, and sentences with more digits run to about 100.
const MAX_SENTENCE_BYTES: usize = 200;
/// A dollar sign, the talker, the sentence's name and a comma.
const SENTENCE_HEAD_BYTES: usize = 7;

const UBX_HEAD_BYTES: usize = 6;
const UBX_CHECKSUM_BYTES: usize = 2;
pub const NAV_PVT: u8 = 0x07;
pub const NAV_HPPOSLLH: u8 = 0x14;
/// Two bytes of sync, the class, the id and the payload's length. Generation 7 has the shorter NAV-PVT.
const UBX_HEADS: [[u8; UBX_HEAD_BYTES]; 3] =
    [[0xB5, 0x62, 1, NAV_PVT, 92, 0], [0xB5, 0x62, 1, NAV_PVT, 84, 0], [0xB5, 0x62, 1, NAV_HPPOSLLH, 36, 0]];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    /// `body` lies between `$` and `*`.
    Nmea { bytes: &'a [u8], body: &'a str },
    /// Of the class NAV.
    Ubx { bytes: &'a [u8], id: u8, payload: &'a [u8] },
    /// It began as one of those, and was cut off or failed its checksum.
    Broken,
}

/// What some bytes begin with.
enum Start<'a> {
    Frame(Frame<'a>),
    Incomplete,
    Other,
}

#[derive(Default)]
pub struct Framer {
    buffer: Vec<u8>,
    at: usize,
}

impl<'a> Frame<'a> {
    /// The one at the start of `bytes`.
    pub fn first(bytes: &'a [u8]) -> Option<Self> {
        match start_of(bytes) {
            Start::Frame(frame) => Some(frame),
            Start::Incomplete | Start::Other => None,
        }
    }

    /// All of it, unless it is broken.
    pub fn bytes(self) -> Option<&'a [u8]> {
        match self {
            Self::Nmea { bytes, .. } | Self::Ubx { bytes, .. } => Some(bytes),
            Self::Broken => None,
        }
    }
}

impl Framer {
    pub fn extend(&mut self, bytes: &[u8]) {
        self.buffer.drain(..std::mem::take(&mut self.at));
        self.buffer.extend(bytes);
    }

    pub fn next_frame(&mut self) -> Option<Frame<'_>> {
        loop {
            match start_of(&self.buffer[self.at..]) {
                Start::Incomplete => return None,
                Start::Other => self.at += 1,
                Start::Frame(frame) => {
                    // The next frame may begin inside a broken one.
                    self.at += frame.bytes().map_or(1, <[u8]>::len);
                    return Some(frame);
                }
            }
        }
    }

    /// Those of a frame that has begun.
    pub fn waiting_bytes(&self) -> usize {
        self.buffer.len() - self.at
    }
}

fn start_of(bytes: &[u8]) -> Start<'_> {
    match bytes.first() {
        None => Start::Incomplete,
        Some(b'$') => sentence(bytes),
        Some(_) => ubx(bytes),
    }
}

fn sentence(bytes: &[u8]) -> Start<'_> {
    // A P begins a maker's own sentence, such as PGRMC, which is no RMC.
    let fits_head = |(at, byte): (usize, &u8)| match at {
        1 => byte.is_ascii_uppercase() && *byte != b'P',
        2..6 => byte.is_ascii_uppercase() || byte.is_ascii_digit(),
        _ => *byte == b',',
    };
    if !bytes.iter().enumerate().take(SENTENCE_HEAD_BYTES).skip(1).all(fits_head) {
        return Start::Other;
    }
    let is_in_body = |byte: &&u8| (b' '..=b'~').contains(byte) && !b"$*".contains(byte);
    let end = 1 + bytes[1..].iter().take(MAX_SENTENCE_BYTES).take_while(is_in_body).count();
    match &bytes[end..] {
        [] | [b'*'] | [b'*', _] => Start::Incomplete,
        [b'*', high, low, ..] => {
            let digit = |byte: &u8| char::from(*byte).to_digit(16);
            let stated = digit(high).zip(digit(low)).map(|(high, low)| high << 4 | low);
            let is_intact = stated == Some(nmea_checksum(&bytes[1..end]).into());
            let body = str::from_utf8(&bytes[1..end]).ok().filter(|_| is_intact);
            Start::Frame(body.map_or(Frame::Broken, |body| Frame::Nmea { bytes: &bytes[..end + 3], body }))
        }
        _ => Start::Frame(Frame::Broken),
    }
}

fn ubx(bytes: &[u8]) -> Start<'_> {
    let begun = &bytes[..bytes.len().min(UBX_HEAD_BYTES)];
    let Some(&[.., id, length, _]) = UBX_HEADS.iter().find(|head| head.starts_with(begun)) else { return Start::Other };
    let end = UBX_HEAD_BYTES + usize::from(length);
    match bytes.get(..end + UBX_CHECKSUM_BYTES) {
        None => Start::Incomplete,
        Some(bytes) if bytes[end..] == ubx_checksum(&bytes[2..end]) => {
            Start::Frame(Frame::Ubx { bytes, id, payload: &bytes[UBX_HEAD_BYTES..end] })
        }
        Some(_) => Start::Frame(Frame::Broken),
    }
}

pub fn nmea_checksum(body: &[u8]) -> u8 {
    body.iter().fold(0, |sum, byte| sum ^ byte)
}

/// Of the bytes from the class to the payload's end.
pub fn ubx_checksum(bytes: &[u8]) -> [u8; 2] {
    bytes.iter().fold([0u8; 2], |[sum, sum_of_sums], byte| {
        let sum = sum.wrapping_add(*byte);
        [sum, sum_of_sums.wrapping_add(sum)]
    })
}
