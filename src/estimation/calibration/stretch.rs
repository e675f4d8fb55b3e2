//! The trajectory that the other sensors are compared with.

use crate::estimation::math::TimedPose;
use crate::estimation::odometry::Refined;

/// The body's poses through a stretch with no restart.
pub type Stretch = [TimedPose];

/// The longest stretch that the lidar held in every direction.
pub fn longest_stretch(refined: &[Refined]) -> Vec<TimedPose> {
    let is_linked = |a: &Refined, b: &Refined| {
        a.restarts == b.restarts && !a.is_degraded && !b.is_degraded && (0.0..1.5).contains(&b.time.since(a.time))
    };
    let longest = refined.chunk_by(is_linked).max_by_key(|stretch| stretch.len()).unwrap_or_default();
    longest.iter().map(|one| TimedPose { time: one.time, pose: one.world_from_body }).collect()
}
