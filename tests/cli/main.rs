//! The real binary, from outside.

mod commands;
mod daemon;
mod real;
mod replay;
mod support;
#[path = "../../src/testing.rs"]
mod testing;
mod xsens;
