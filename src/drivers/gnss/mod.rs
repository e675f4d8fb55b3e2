//! GNSS receivers.
//!
//! ```text
//! bytes ─► Framer ─► nmea, ubx ─► Report ─► Epochs ─► one fix for each epoch
//! ```

mod decoder;
mod epochs;
pub mod frames;
pub mod line;
pub mod nmea;
pub mod report;
#[cfg(test)]
pub mod samples;
#[cfg(test)]
mod tests;
mod ubx;

pub use decoder::GnssDecoder;
