//! Poses for other programs. docs/pose-formats.md is the contract.

pub mod autopilot;
pub mod geographic;
pub mod message;
pub mod resets;
mod simplify;
pub mod trajectory;
