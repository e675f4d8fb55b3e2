//! Point cloud files.

pub mod file;
mod header;
pub mod pcd;
pub mod ply;
