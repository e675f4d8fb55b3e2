//! Where a live sensor's messages come from.

mod image_stream;
pub mod ports;
pub mod source;
pub mod table;
mod udp;
mod v4l2;
mod xsens;
