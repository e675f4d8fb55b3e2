//! Time, rigid motion, robust costs and least squares.

mod azimuth;
#[cfg(test)]
pub mod checks;
pub mod earth;
pub mod evidence;
pub mod kabsch;
pub mod least_squares;
pub mod nearest;
pub mod pose_graph;
mod poses;
mod quantile;
pub mod remapping;
pub mod robust;
mod scales;
pub mod se3;
pub mod simd;
pub mod spread;
mod time;
pub mod tridiagonal;
mod types;

pub use azimuth::azimuth;
pub use evidence::{PoseEvidence, Trajectory};
pub use poses::{Poses, TimedPose};
pub use quantile::{least_by, quantile};
pub use scales::{CERTAIN_SIGMAS, MAX_PAUSE_S, MEMORY_S};
pub use se3::{Pose, Twist, TwistSize};
pub use time::{CLOCK_STEP_S, Span, Time};
pub use types::{Mat3, Mat6, Rotation, Vec2, Vec3, Vec3f};
