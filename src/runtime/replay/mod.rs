//! Recordings, run through the estimator or sent to a daemon.

pub mod player;
pub mod replayer;
