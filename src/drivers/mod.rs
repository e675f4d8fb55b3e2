//! A device's bytes to measurements. A driver knows nothing of where the bytes came from, or of the estimator.
//!
//! ```text
//! Message ─► Decoder ─► Intake ─► Reading        a `Driver` is one sensor's decoder and intake
//!            by make    time, units, checks
//! ```

pub mod camera;
pub mod clock;
pub mod clouds;
mod decoder;
mod driver;
pub mod fields;
pub mod gnss;
pub mod imu;
mod intake;
pub mod lidar;
pub mod lines;
mod message;
pub mod ros;
mod sender_lock;
pub mod stated_fix;
pub mod tally;
pub mod wheel;

pub use decoder::Decoder;
pub use driver::Driver;
pub use intake::{Intake, IntakeSettings};
pub use message::{Message, Packet, Sender, SensorMessage};
pub use tally::Tally;
