//! The real binary, from outside.

mod commands;
mod daemon;
mod formats;
mod log;
mod real;
mod replay;
mod service;
mod support;
#[path = "../../src/testing.rs"]
mod testing;
mod xsens;
