//! Packet captures.

pub mod reader;
pub mod writer;
