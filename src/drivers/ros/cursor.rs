//! Reads a ROS message field by field, so that one reader of each type serves ROS 1 and ROS 2.
//!
//! `None` is a message that ends too soon. Strings are read as bytes, so a frame's name in a legacy code page does not
//! spoil its message.

use byteorder::{BigEndian, LittleEndian};
use cdr_encoding::CdrDeserializer;
use serde::Deserialize;

use super::topic::{RosMessage, Serialization};
use crate::estimation::math::Time;

/// The encapsulation header, whose second byte gives the byte order.
pub const CDR_HEADER_BYTES: usize = 4;

pub enum Cursor<'a> {
    /// What is left. Its fields are little-endian, with no padding.
    Ros1(&'a [u8]),
    LittleCdr(CdrDeserializer<'a, LittleEndian>),
    BigCdr(CdrDeserializer<'a, BigEndian>),
}

pub struct RosHeader {
    pub stamp: Time,
    pub frame: String,
}

impl<'a> Cursor<'a> {
    pub fn over(message: &'a RosMessage) -> Self {
        let body = message.bytes.get(CDR_HEADER_BYTES..).unwrap_or_default();
        match (message.topic.serialization, message.bytes.get(1)) {
            (Serialization::Ros1, _) => Self::Ros1(&message.bytes),
            (Serialization::Cdr, Some(0)) => Self::BigCdr(CdrDeserializer::new(body)),
            (Serialization::Cdr, _) => Self::LittleCdr(CdrDeserializer::new(body)),
        }
    }

    /// `in_ros1` takes the same value off the front of a ROS 1 message.
    #[inline]
    fn read<T: Deserialize<'a>>(&mut self, in_ros1: impl FnOnce(&mut &'a [u8]) -> Option<T>) -> Option<T> {
        match self {
            Self::Ros1(rest) => in_ros1(rest),
            Self::LittleCdr(cdr) => T::deserialize(cdr).ok(),
            Self::BigCdr(cdr) => T::deserialize(cdr).ok(),
        }
    }

    #[inline]
    pub fn byte(&mut self) -> Option<u8> {
        self.read(|rest| word(rest).map(u8::from_le_bytes))
    }

    /// An array whose length the message type fixes.
    pub fn bytes(&mut self, count: usize) -> Option<Vec<u8>> {
        if let Self::Ros1(rest) = self {
            return rest.split_off(..count).map(Vec::from);
        }
        let mut bytes = vec![0; count];
        for byte in &mut bytes {
            *byte = self.byte()?;
        }
        Some(bytes)
    }

    pub fn short(&mut self) -> Option<u16> {
        self.read(|rest| word(rest).map(u16::from_le_bytes))
    }

    pub fn count(&mut self) -> Option<usize> {
        self.read(|rest| word(rest).map(u32::from_le_bytes)).map(|count| count as usize)
    }

    #[inline]
    pub fn single(&mut self) -> Option<f32> {
        self.read(|rest| word(rest).map(f32::from_le_bytes))
    }

    pub fn floats<const N: usize>(&mut self) -> Option<[f64; N]> {
        let mut floats = [0.0; N];
        for float in &mut floats {
            *float = self.read(|rest| word(rest).map(f64::from_le_bytes))?;
        }
        Some(floats)
    }

    /// Bytes that follow their count.
    pub fn blob(&mut self) -> Option<&'a [u8]> {
        self.read(|rest| {
            let count = u32::from_le_bytes(word(rest)?) as usize;
            rest.split_off(..count)
        })
    }

    pub fn text(&mut self) -> Option<String> {
        Some(String::from_utf8_lossy(self.blob()?).trim_end_matches('\0').to_owned())
    }

    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.count()?).map(|_| item(self)).collect()
    }

    pub fn time(&mut self) -> Option<Time> {
        Some(Time(self.count()? as i64 * 1_000_000_000 + self.count()? as i64))
    }

    pub fn header(&mut self) -> Option<RosHeader> {
        if let Self::Ros1(_) = self {
            let _sequence = self.count()?;
        }
        Some(RosHeader { stamp: self.time()?, frame: self.frame()? })
    }

    pub fn frame(&mut self) -> Option<String> {
        Some(self.text()?.trim_start_matches('/').to_owned())
    }
}

fn word<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::drivers::ros::topic::Topic;

    #[test]
    fn ros_1_and_both_byte_orders_of_cdr_read_alike_and_a_false_length_is_refused() {
        let ros1 = [&[9, 0, 0, 0, 2, 0, 0, 0, 5, 0, 0, 0, 2, 0, 0, 0][..], b"/\xE9", &1.5f64.to_le_bytes()];
        let little = [&[0, 1, 0, 0, 2, 0, 0, 0, 5, 0, 0, 0, 3, 0, 0, 0][..], b"/\xE9\0\0", &1.5f64.to_le_bytes()];
        let big = [&[0, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0, 5, 0, 0, 0, 3][..], b"/\xE9\0\0", &1.5f64.to_be_bytes()];
        for (serialization, parts) in
            [(Serialization::Ros1, ros1), (Serialization::Cdr, little), (Serialization::Cdr, big)]
        {
            let topic = Topic::new("/any", "Any", serialization);
            let mut message = RosMessage { topic, recorded_at: Time(0), bytes: parts.concat() };
            let mut cursor = Cursor::over(&message);
            let header = cursor.header().unwrap();
            assert_eq!((header.stamp, header.frame.as_str()), (Time(2_000_000_005), "\u{FFFD}"));
            assert_eq!((cursor.floats(), cursor.byte()), (Some([1.5]), None));
            message.bytes[12..16].fill(0xFF);
            assert!(Cursor::over(&message).header().is_none());
        }
    }
}
