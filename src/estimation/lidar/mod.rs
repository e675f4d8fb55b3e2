//! Scan matching: features from a sweep, and their registration to a map (Zhang 2017, 4.4.1 and 5.5).

mod cloud;
mod clusters;
pub mod companions;
mod feature;
pub mod features;

mod kernels;
pub mod keypoints;
pub mod last_sweep;
pub mod matcher;
mod problem;
pub mod rings;
pub mod scene_shape;
pub mod search;
mod sliced;
pub mod smoothness;

mod targets;
#[cfg(test)]
mod tests;
pub mod thinning;

pub use feature::Feature;
pub use matcher::{Match, Matcher};
pub use problem::Votes;
pub use sliced::{Origin, PlacedFeature, Scan};
pub use targets::{Correspondence, Geometry, Target};
