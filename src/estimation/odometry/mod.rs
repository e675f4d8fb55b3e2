//! The estimator: a state machine with no socket, clock, file or thread.
//!
//! ```text
//! IMU sample ──────────────► prediction ─────────────────────────────────────► estimate
//!                              │      ▲ evidence
//! frame ─► tracking job ─┐     ▼      │
//! points ─► sweep ───────┴─► matching job: camera, then lidar ─► aids ─► keyframe, map, refined pose
//! ```
//!
//! A frame or a growing sweep also has a job of its own, which corrects the estimate ahead of that.
//!
//! Its output depends only on the order of its events.

mod built_in;
mod counters;
mod earth;
mod epochs;
mod estimate;
mod estimator;
mod findings;
mod frames;
mod front;
mod imu_input;
mod integrity;
mod job;
mod lidar_input;
mod lidar_stage;
mod lock;
mod matching;
mod message;
mod pair;
mod parameters;
mod refined;
mod slow_work;
mod startup;
mod stream;
mod succession;
mod tracker;
mod usage;
mod visual;
mod world;

pub use counters::Counters;
pub use estimate::{Estimate, State};
pub use estimator::{Estimator, Event};
pub use integrity::{HORIZON_S, Reason, promise};
pub use job::{Job, Lane, Outcome};
pub use message::PoseMessage;
pub use parameters::Parameters;
pub use refined::{Refined, View};
pub use stream::Stream;
