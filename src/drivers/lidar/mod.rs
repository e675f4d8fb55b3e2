//! Lidars: a decoder for each make, and the point clouds of other programs.
//!
//! ```text
//! datagram ─► Router ─► AnyLidar ─► the make's decoder ─► batches of points, and samples of a built-in IMU
//!             whose     which make; its calibration
//! ```

pub mod angles;
pub mod any;
mod arrivals;
mod head;
pub mod hesai;
pub mod livox;
pub mod make;
pub mod makes;
pub mod note;
pub mod ouster;
pub mod point_table;
pub mod robosense;
pub mod router;
#[cfg(test)]
mod tests;
mod turns;
pub mod velodyne;
