//! The Xsens MTi protocol: framing, the messages that configure a device, and MTData2.

use crate::drivers::clock::{SensorTime, Stamp, Unwrapper};
use crate::drivers::decoder::Decoder;
use crate::drivers::intake::Intake;
use crate::drivers::message::Packet;
use crate::error::Result;
use crate::estimation::math::{Time, Vec3};
use crate::estimation::measurement::{ImuSample, Measurement};

const PREAMBLE: [u8; 2] = [0xFA, 0xFF];
/// The vendor's limit. A longer length is noise that looked like a header.
const MAX_PAYLOAD: usize = 8192;

pub const GO_TO_MEASUREMENT: u8 = 0x10;
pub const GO_TO_CONFIG: u8 = 0x30;
pub const DATA: u8 = 0x36;
pub const ERROR: u8 = 0x42;
pub const SET_OUTPUT: u8 = 0xC0;

const SAMPLE_TIME_FINE: u16 = 0x1060;
const ACCELERATION: u16 = 0x4020;
const ACCELERATION_HIGH_RATE: u16 = 0x4040;
const RATE_OF_TURN: u16 = 0x8020;
const RATE_OF_TURN_HIGH_RATE: u16 = 0x8040;
const TICK_NS: i64 = 100_000;
/// The rate that means "with every message".
const EVERY_MESSAGE: u16 = 0xFFFF;

#[derive(Debug, PartialEq)]
pub struct XsensMessage {
    pub id: u8,
    pub payload: Vec<u8>,
}

impl XsensMessage {
    pub fn empty(id: u8) -> Self {
        Self { id, payload: Vec::new() }
    }

    /// Asks for sample time, acceleration and rate of turn, as 32-bit floats.
    pub fn set_output(rate_hz: u16) -> Self {
        let wanted = [SAMPLE_TIME_FINE, EVERY_MESSAGE, ACCELERATION, rate_hz, RATE_OF_TURN, rate_hz];
        Self { id: SET_OUTPUT, payload: wanted.iter().flat_map(|word| word.to_be_bytes()).collect() }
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

#[derive(Debug, PartialEq)]
struct XsensSample {
    pub stamp: SensorTime,
    pub gyro: Vec3,
    pub accel: Vec3,
}

/// An acceleration from before a longer silence is not paired with a rate from after it.
const MAX_SILENCE_S: f64 = 0.2;

/// Turns MTData2 payloads into samples: one for each rate of turn, with the newest acceleration.
pub struct XsensDecoder {
    counter: Unwrapper,
    accel: Option<Vec3>,
    last_arrival: Time,
}

impl Default for XsensDecoder {
    fn default() -> Self {
        Self { counter: Unwrapper::new(TICK_NS << 32), accel: None, last_arrival: Time::default() }
    }
}

impl Decoder for XsensDecoder {
    fn decode(&mut self, packet: &Packet, intake: &mut Intake) -> Result<()> {
        if packet.arrival.since(std::mem::replace(&mut self.last_arrival, packet.arrival)) > MAX_SILENCE_S {
            self.accel = None;
        }
        let Some(XsensSample { stamp, gyro, accel }) = self.sample(&packet.payload) else { return Ok(()) };
        let sample = ImuSample { time: packet.arrival, gyro, accel };
        intake.accept(Stamp::Sensor { stamp, sent: packet.arrival }, Measurement::Imu(sample))
    }
}

impl XsensDecoder {
    fn sample(&mut self, mut payload: &[u8]) -> Option<XsensSample> {
        let mut ticks = None;
        let mut gyro = None;
        while let [high, low, size, rest @ ..] = payload {
            let (data, rest) = rest.split_at_checked(usize::from(*size))?;
            let id = u16::from_be_bytes([*high, *low]);
            match id & 0xFFF0 {
                SAMPLE_TIME_FINE => ticks = Some(u32::from_be_bytes(data.try_into().ok()?)),
                ACCELERATION | ACCELERATION_HIGH_RATE => self.accel = Some(vector(id, data)?),
                RATE_OF_TURN | RATE_OF_TURN_HIGH_RATE => gyro = Some(vector(id, data)?),
                _ => {}
            }
            payload = rest;
        }
        Some(XsensSample { stamp: self.counter.steady(i64::from(ticks?) * TICK_NS), gyro: gyro?, accel: self.accel? })
    }
}

/// Three numbers in the format that the low bits of `id` name.
fn vector(id: u16, data: &[u8]) -> Option<Vec3> {
    let size = [4, 4, 6, 8][usize::from(id & 3)];
    let number = |index: usize| {
        let bits = data[index * size..][..size].iter().fold(0u64, |bits, byte| bits << 8 | u64::from(*byte));
        match id & 3 {
            0 => f64::from(f32::from_bits(bits as u32)),
            1 => f64::from(bits as i32) / f64::from(1 << 20),
            2 => f64::from(bits as i16) + (bits >> 16) as f64 / (1u64 << 32) as f64,
            _ => f64::from_bits(bits),
        }
    };
    (data.len() == 3 * size).then(|| Vec3::new(number(0), number(1), number(2)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::drivers::intake::IntakeSettings;
    use crate::estimation::measurement::SensorId;

    #[test]
    fn frames_match_the_vendors_examples() {
        assert_eq!(XsensMessage::empty(GO_TO_CONFIG).to_bytes(), [0xFA, 0xFF, 0x30, 0x00, 0xD1]);
        assert_eq!(XsensMessage::empty(GO_TO_MEASUREMENT).to_bytes(), [0xFA, 0xFF, 0x10, 0x00, 0xF1]);
    }

    #[test]
    fn an_acceleration_is_kept_for_the_next_rate_but_not_across_an_outage() {
        let packet = |count: u8, item: u8, pause_s: f64| {
            let payload = [&[0x10, 0x60, 4, 0, 0, count, 0, item, 0x20, 12][..], &[0; 12]].concat();
            Packet::new(Time(0).plus(pause_s), payload)
        };
        for (pause_s, is_paired) in [(0.005, true), (3.0, false)] {
            let mut decoder = XsensDecoder::default();
            let mut intake = Intake::new(SensorId::IMU, IntakeSettings::default());
            decoder.decode(&packet(1, 0x40, 0.0), &mut intake).unwrap();
            decoder.decode(&packet(2, 0x80, pause_s), &mut intake).unwrap();
            assert_eq!(intake.next_reading().is_some(), is_paired);
        }
    }

    #[test]
    fn all_four_number_formats_are_read() {
        let minus_one_and_a_half: [&[u8]; 4] = [
            &(-1.5f32).to_be_bytes(),
            &(-3i32 << 19).to_be_bytes(),
            &[0x80, 0, 0, 0, 0xFF, 0xFE],
            &(-1.5f64).to_be_bytes(),
        ];
        for (format, number) in (0u8..).zip(minus_one_and_a_half) {
            let item = |high: u8| [&[high, 0x20 | format, 3 * number.len() as u8], number, number, number].concat();
            let unknown = vec![0xE0, 0x20, 1, 7];
            let payload = [vec![0x10, 0x60, 4, 0, 0, 0x27, 0x10], unknown, item(0x40), item(0x80)].concat();
            let (gyro, accel) = (Vec3::repeat(-1.5), Vec3::repeat(-1.5));
            assert_eq!(
                XsensDecoder::default().sample(&payload),
                Some(XsensSample { stamp: SensorTime(1_000_000_000), gyro, accel })
            );
        }
    }

    proptest! {
        #![proptest_config(crate::estimation::math::checks::seeded())]

        #[test]
        fn a_message_is_found_after_noise_and_a_bad_frame(
            noise in prop::collection::vec(0u8..0xFA, 0..40),
            payload in prop::collection::vec(any::<u8>(), 0..400),
            piece in 1usize..50,
        ) {
            let message = XsensMessage { id: DATA, payload };
            let bytes = [noise, vec![0xFA, 0xFF, 0x36, 0, 1], message.to_bytes()].concat();
            let mut framer = Framer::default();
            let mut found = Vec::new();
            for bytes in bytes.chunks(piece) {
                framer.extend(bytes);
                found.extend(std::iter::from_fn(|| framer.next_message()));
            }
            XsensDecoder::default().sample(&message.payload);
            prop_assert_eq!((found, framer.corrupt), (vec![message], 1));
        }
    }
}
