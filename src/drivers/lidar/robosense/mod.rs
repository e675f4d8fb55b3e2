//! RoboSense's spinning lidars. Their numbers are big-endian.

pub mod decoder;
mod difop;
mod model;
