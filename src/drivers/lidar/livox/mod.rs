//! Livox lidars. The first generation has the Avia's protocol, and the second has the Mid-360's.

pub mod control;
pub mod decoder;
pub mod model;
pub mod packet;
mod record;
