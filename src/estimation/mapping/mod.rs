//! Maps that outlive a run: localizing (Zhang 2017, ch. 8), closing loops and georeferencing.
//!
//! All of it follows the estimator's refined poses and never feeds back, so the control pose cannot jump.

mod adjustment;
pub mod blur;
pub mod corrections;
pub mod georeference;
mod graph;
mod localizer;
mod loops;
pub mod mapper;
pub mod merge;
pub mod overhead;
pub mod placement;
mod planar_fit;
pub mod point;
mod register;
mod screening;
mod seed;
pub mod sketch;
pub mod stack;
mod surveyor;
mod ties;
pub mod tiles;
mod track;
