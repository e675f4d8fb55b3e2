//! Compares what the sensors say of the same motion: to name a wrong unit, mount or clock, and to calibrate.

mod alignment;
pub mod camera_fit;
pub mod imu_fit;
mod monitor;

pub use monitor::Monitor;

use crate::estimator::Refined;
use crate::math::{Pose, Time};

/// The body's poses through a stretch with no restart.
pub type Track = [(Time, Pose)];

/// The longest stretch that the lidar held in every direction.
pub fn longest_track(refined: &[Refined]) -> Vec<(Time, Pose)> {
    let is_linked = |a: &Refined, b: &Refined| {
        a.restarts == b.restarts && !a.is_degraded && !b.is_degraded && (0.0..1.5).contains(&b.time.since(a.time))
    };
    let longest = refined.chunk_by(is_linked).max_by_key(|stretch| stretch.len()).unwrap_or_default();
    longest.iter().map(|one| (one.time, one.world_from_body)).collect()
}
