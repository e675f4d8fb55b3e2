//! Lidars: a decoder for each make, and the point clouds of other programs.

pub mod make;
pub mod makes;
pub mod point_table;
pub mod point_times;
pub mod velodyne;
