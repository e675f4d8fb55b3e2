//! Finds what a recording's clouds do not say, by tracking their first seconds of motion in each way that they allow.

pub mod choice;
mod contest;
pub mod doubt;
mod gyro;
mod stretch;
