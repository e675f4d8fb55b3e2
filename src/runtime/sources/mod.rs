//! Where a live sensor's messages come from.

mod arrival;
mod can;
mod can_socket;
mod image_stream;
mod patient_udp;
pub mod ports;
mod receiver;
mod serial;
pub mod source;
pub mod table;
pub mod topic;
mod udp;
mod v4l2;
mod xsens;
