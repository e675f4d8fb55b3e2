//! The real binary, from outside.

mod aid_files;
mod aids;
mod commands;
#[path = "../common/mod.rs"]
mod common;
mod daemon;
mod formats;
mod log;
mod makes;
mod mocks;
mod real;
mod receivers;
mod replay;
mod service;
mod support;
mod xsens;
