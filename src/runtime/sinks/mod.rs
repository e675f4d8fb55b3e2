//! Where poses go.

mod autopilot;
mod clients;
mod datagrams;
pub mod mapping;
mod pacing;
pub mod relay;
mod reset_file;
pub mod sink;
pub mod table;
