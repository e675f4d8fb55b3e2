//! Learned corrections of the odometry's bias (Tang 2018, ch. 4).
//!
//! Where the thesis learns the error of each frame, these models learn it for each metre, so that a vehicle that
//! stands is never moved by one.

#[cfg(feature = "cnn")]
pub mod cnn;
pub mod corrector;
pub mod familiarity;
pub mod gaussian_process;
pub mod inputs;
pub mod model;
pub mod range_image;
