//! The map file, and maps as clouds for other programs.

mod bytes;
pub mod exchange;
pub mod index;
mod las_file;
mod projection;
pub mod reader;
pub mod spool;
pub mod writer;
