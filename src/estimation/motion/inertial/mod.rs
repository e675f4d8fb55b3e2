//! The motion by an IMU, which is calibrated and weighed as it runs.

mod buffer;
mod calibration;
mod clipping;
mod coupling;
mod filter;
mod head;
mod knowledge;
mod noise;
mod path;
mod states;
pub mod strapdown;
mod transition;

pub use buffer::ImuBuffer;
pub use calibration::ImuCalibration;
pub use filter::Filter;
pub use head::Head;
pub use knowledge::{ImuKnowledge, Up};
pub use path::InertialPath;
