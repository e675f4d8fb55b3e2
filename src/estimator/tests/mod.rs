//! The estimator on simulated drives.

mod camera;
mod faults;
mod methods;
mod tracking;

use super::*;
use crate::eval::score;
use crate::math::{Poses, Vec3};
use crate::sensor::Sensor;
use crate::sim::trial::{Results, measurements, run};
use crate::sim::{START, Scenario, Simulation};

fn is_imu(measurement: &Measurement) -> bool {
    measurement.sensor() == Sensor::Imu
}

fn seconds(measurement: &Measurement) -> f64 {
    measurement.time().since(START)
}
