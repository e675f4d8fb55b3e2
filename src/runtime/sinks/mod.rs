//! Where poses go.

mod autopilot;
mod clients;
mod datagrams;
pub mod mapping;
pub mod relay;
pub mod sink;
pub mod table;
