//! Any recording, whatever its format: where its parts lie, and its readings in order.

pub mod feed;
pub mod findings;
pub mod locate;
pub mod playback;
pub mod raw;
