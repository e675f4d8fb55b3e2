//! Corners as they are followed from frame to frame.

use std::sync::Arc;

use super::pyramid::Pyramid;
use crate::estimation::math::{Time, Vec2};
use crate::estimation::measurement::Frame;

/// In 1/m.
#[derive(Clone, Copy, Debug)]
pub struct InverseDepth {
    pub value: f64,
    pub sigma: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Track {
    pub id: u64,
    pub pixel: Vec2,
    /// As if the whole image had been exposed at the frame's time.
    pub ray: Vec2,
    /// In pixels a second.
    pub speed: Vec2,
    /// From a depth camera or a stereo pair.
    pub sensed: Option<InverseDepth>,
}

/// A frame's tracks, in the order of their ids.
pub struct Tracked {
    pub frame: Arc<Frame>,
    pub tracks: Vec<Track>,
    /// A rolling shutter has bent the rays, and there was no earlier frame to tell by how much.
    pub is_skewed: bool,
    pub pyramid: Pyramid,
    pub next_id: u64,
    /// What is added to the frame's stamp, since the camera's clock was found to be off.
    pub offset_s: f64,
}

impl Tracked {
    pub fn time(&self) -> Time {
        self.frame.time.plus(self.offset_s)
    }
}
