//! The local map: planes and lines, cached in voxels (Zhang 2017, 5.5.3).
//!
//! A voxel keeps the moments of the points that fell in it, not the points, so a match is a look-up and the noise
//! of the map averages away. Planes are kept at several voxel sizes, since no one size suits both a doorway and a
//! sparse lidar's far ground.

mod grid;
mod voxel;
mod voxel_map;

pub use grid::Return;
pub use voxel::{Shape, Surface};
pub use voxel_map::{MAX_SLACK_M, MIN_INCIDENCE, PLANE_VOXELS_M, VoxelMap};
