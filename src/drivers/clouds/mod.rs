//! Point clouds that another program has made, and what it meant by their numbers.

pub mod azimuth_times;
pub mod cloud;
pub mod convention;
pub mod field_times;
pub mod kitti;
pub mod recut;
pub mod survey;
pub mod turn_length;
pub mod view;
