//! The estimator, its drivers and its maps on simulated drives, and on real data where there is any.

mod aids;
mod calibration;
mod camera;
#[path = "../common/mod.rs"]
mod common;
mod faults;
mod field;
mod library;
mod lidars;
mod mapping;
mod methods;
mod real;
mod rigs;
mod tracking;
mod trial;
