//! Poses for other programs. docs/pose-formats.md is the contract.

pub mod autopilot;
pub mod message;
pub mod resets;
pub mod trajectory;
