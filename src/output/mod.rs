//! The stream of poses, and its encodings.

mod message;
mod stream;

pub use message::PoseMessage;
pub use stream::Stream;
