//! Cameras.

pub mod bayer;
pub mod codec;
pub mod raster;
pub mod ros;
pub mod wire;
