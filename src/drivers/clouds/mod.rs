//! Point clouds that another program has made, and what it meant by their numbers.

mod arrangement;
pub mod azimuth_times;
pub mod cloud;
pub mod convention;
mod coordinates;
mod directions;
pub mod field_times;
pub mod first;
pub mod glimpse;
pub mod kitti;
pub mod live;
pub mod recut;
pub mod survey;
#[cfg(test)]
mod tests;
pub mod turn_length;
