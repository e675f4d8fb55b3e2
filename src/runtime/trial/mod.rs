//! Finds what a recording's clouds do not say, by tracking their first seconds of motion in each way that they allow.

pub mod choice;
mod gyro;
mod stretch;
