//! A vehicle's speed by its wheels.

pub mod can;
pub mod dbc;
pub mod line;
