//! Velodyne lidars, from UDP payloads to sweeps.

mod assembler;
mod calibration;
mod calibration_file;
mod decoder;
mod model;
mod packet;
mod position;
mod projection;
#[cfg(test)]
mod tests;

pub use calibration::Calibration;
pub use decoder::{Decoder, LidarStats, Sender};
pub use model::{Firing, Model};
pub use packet::{DATA_BYTES, DATA_PORT};
pub use position::{POSITION_BYTES, POSITION_PORT};
