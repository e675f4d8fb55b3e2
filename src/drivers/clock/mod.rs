//! From a sensor's time to the estimator's.

mod fit;
mod timebase;

pub use fit::{SensorTime, Unwrapper};
pub use timebase::{Stamp, Timebase};
