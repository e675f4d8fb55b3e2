//! Visual odometry (Zhang 2017, ch. 3 and 5.4): tracked corners, their depth, and the motion that they show.

pub mod bundle;
mod corners;
pub mod depth_map;
mod flow;
pub mod keyframe;
pub mod odometry;
mod pyramid;
#[cfg(test)]
mod tests;
pub mod track;
pub mod tracking;
