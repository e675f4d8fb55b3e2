//! Cameras behind Video4Linux.

mod abi;
mod camera;
mod device;
#[cfg(test)]
mod mock;
mod modes;
mod stream;

pub use camera::V4l2Source;
pub use device::Node;
