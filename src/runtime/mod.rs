//! Threads and the outside: what drives the estimator, live and from a recording.

pub mod clock;
pub mod daemon;
pub mod net;
mod pipeline;
mod queue;
pub mod replay;
pub mod sinks;
mod sources;
pub mod supervision;
