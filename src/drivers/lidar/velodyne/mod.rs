//! Velodyne lidars, from UDP payloads to batches of points.

mod assembler;
pub mod calibration;
mod calibration_file;
pub mod decoder;
mod model;
mod packet;
mod position;
mod projection;
mod spin;
#[cfg(test)]
mod tests;

pub use model::{Firing, Model};
pub use packet::{DATA_BYTES, DATA_PORT};
pub use position::POSITION_PORT;
