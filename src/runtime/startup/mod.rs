//! What loamd says to lidars: it starts those that wait to be started, and asks for the calibration of those that
//! have one to give. It talks only to a lidar that it has heard or that the config names.

pub mod attendant;
mod hesai;
pub mod livox;
pub mod ouster;
