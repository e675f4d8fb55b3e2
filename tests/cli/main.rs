//! The real binary, from outside.

mod commands;
#[path = "../common/mod.rs"]
mod common;
mod daemon;
mod formats;
mod log;
mod real;
mod replay;
mod service;
mod support;
mod xsens;
