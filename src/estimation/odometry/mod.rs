//! The estimator: a state machine with no socket, clock, file or thread.
//!
//! ```text
//! IMU sample ──────────────► prediction ─────────────────────────────────────► estimate
//!                              │      ▲ evidence
//! frame ─► tracking job ─┐     ▼      │
//! points ─► sweep ───────┴─► matching job: camera, then lidar ─► keyframe, map, refined pose
//! ```
//!
//! Its output depends only on the order of its events.

mod counters;
mod estimate;
mod estimator;
mod frames;
mod health;
pub mod imu_guard;
mod job;
mod lidar_stage;
mod message;
mod parameters;
mod refined;
mod startup;
mod stream;
mod tracker;
mod visual;
mod world;

pub use counters::Counters;
pub use estimate::{Estimate, State};
pub use estimator::{Estimator, Event};
pub use job::{Job, Lane, Outcome};
pub use message::PoseMessage;
pub use parameters::Parameters;
pub use refined::{Refined, View};
pub use stream::Stream;
