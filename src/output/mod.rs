//! The stream of poses, and its encodings.

mod autopilot;
mod message;
mod stream;

pub use autopilot::Autopilot;
pub use message::PoseMessage;
pub use stream::Stream;
