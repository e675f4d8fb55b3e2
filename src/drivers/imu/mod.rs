//! IMUs.

pub mod line;
pub mod xsens;
