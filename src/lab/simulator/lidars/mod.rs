//! Lidars of each make, down to their bytes.

mod eye;
mod hesai;
mod livox;
mod ouster;
mod robosense;
pub mod table;
mod unit;
mod velodyne;
