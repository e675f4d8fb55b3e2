//! From a sensor's time to the estimator's.

mod date;
mod fit;
mod timebase;

pub use date::Date;
pub use fit::{ClockFit, Delivery, SensorTime, Unwrapper};
pub use timebase::{Discipline, Stamp, Timebase};
