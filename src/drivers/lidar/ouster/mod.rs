//! Ouster lidars, from firmware 2.0 on.

pub mod decoder;
pub mod metadata;
mod packet;
mod profile;
