//! The daemon's log: a folder for each run, with numbered parts that are each a recording.

pub mod journal;
pub mod part;
pub mod run;
pub mod sweeps;
pub mod writer;
