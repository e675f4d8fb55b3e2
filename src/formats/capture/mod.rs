//! Files of a lidar's packets.

mod fragments;
pub mod lvx;
pub mod reader;
pub mod shared;
pub mod writer;
