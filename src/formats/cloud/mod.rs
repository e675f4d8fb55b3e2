//! Point cloud files.

mod ascii;
pub mod bare;
pub mod file;
mod header;
pub mod pcd;
pub mod ply;
