//! One self-contained HTML page: a map in 3D with the trajectory, facts, and charts over time.

mod band;
mod chart;
mod document;
mod run_clock;
mod series;

pub use band::{Band, Condition};
pub use chart::{Chart, Scale, Trace};
pub use document::{MAP_POINTS, Page};
pub use run_clock::RunClock;
pub use series::Series;
