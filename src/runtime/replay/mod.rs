//! Recordings, run through the estimator or sent to a daemon.

pub mod input;
pub mod pass;
pub mod player;
pub mod replayer;
