//! Any recording, whatever its format: where its parts lie, and its readings in order.

pub mod coverage;
pub mod feed;
pub mod findings;
pub mod locate;
mod median;
pub mod playback;
pub mod raw;
