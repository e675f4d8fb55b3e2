//! Reads a ROS message field by field. ROS 1 packs them, and ROS 2's CDR aligns each to its size.

use super::Message;
use crate::math::Time;

pub struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
    is_cdr: bool,
    is_big_endian: bool,
}

impl<'a> Cursor<'a> {
    pub fn over(message: &'a Message) -> Self {
        let is_cdr = message.topic.is_cdr;
        let bytes = if is_cdr { message.bytes.get(4..).unwrap_or_default() } else { &message.bytes };
        Self { bytes, at: 0, is_cdr, is_big_endian: is_cdr && message.bytes.get(1) == Some(&0) }
    }

    pub fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        let taken = self.bytes.get(self.at..)?.get(..count)?;
        self.at += count;
        Some(taken)
    }

    /// In little-endian order.
    fn word<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.at = self.at.next_multiple_of(if self.is_cdr { N } else { 1 });
        let mut word = *self.take(N)?.first_chunk()?;
        if self.is_big_endian {
            word.reverse();
        }
        Some(word)
    }

    pub fn byte(&mut self) -> Option<u8> {
        self.word().map(u8::from_le_bytes)
    }

    pub fn count(&mut self) -> Option<usize> {
        self.word().map(|word| u32::from_le_bytes(word) as usize)
    }

    pub fn floats<const N: usize>(&mut self) -> Option<[f64; N]> {
        let mut floats = [0.0; N];
        floats.iter_mut().try_for_each(|float| self.word().map(|word| *float = f64::from_le_bytes(word)))?;
        Some(floats)
    }

    pub fn blob(&mut self) -> Option<&'a [u8]> {
        let count = self.count()?;
        self.take(count)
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

    /// The stamp and the frame.
    pub fn header(&mut self) -> Option<(Time, String)> {
        if !self.is_cdr {
            self.count()?;
        }
        Some((self.time()?, self.frame()?))
    }

    pub fn frame(&mut self) -> Option<String> {
        Some(self.text()?.trim_start_matches('/').to_owned())
    }
}
