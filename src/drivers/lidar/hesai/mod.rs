//! Hesai's spinning lidars.

pub mod decoder;
pub mod model;
