//! The Xsens MTi protocol.

mod decoder;
mod frames;
mod line;
mod session;

pub use decoder::XsensDecoder;
pub use frames::{Framer, XsensMessage};
pub use line::Line;
pub use session::{Session, Step};
