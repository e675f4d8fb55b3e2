//! Threads and the outside: what drives the estimator, live and from a recording.

pub mod census;
pub mod clock;
pub mod daemon;
pub mod net;
mod pipeline;
mod queue;
pub mod replay;
mod ros2;
pub mod sinks;
pub mod sources;
mod startup;
pub mod supervision;
pub mod trial;
