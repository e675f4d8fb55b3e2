//! A camera's images.

use crate::estimation::math::{Time, Vec2};

/// The longest side of an image, in pixels.
pub const MAX_SIDE: usize = 4096;

/// Pixels by rows from the top left.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Image<T> {
    pub width: usize,
    pub height: usize,
    pub pixels: Vec<T>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Frame {
    pub time: Time,
    pub grey: Image<u8>,
    /// Red, green and blue of each pixel, if the camera has them.
    pub colour: Option<Vec<u8>>,
    /// A depth camera's image, registered to `grey`. Zero is no reading.
    pub depth: Option<Image<u16>>,
    /// The other image of a rectified stereo pair.
    pub right: Option<Image<u8>>,
}

impl Frame {
    pub fn colour_at(&self, pixel: &Vec2) -> Option<[u8; 3]> {
        let (x, y) = ((pixel.x + 0.5) as usize, (pixel.y + 0.5) as usize);
        let index =
            (pixel.min() >= 0.0 && x < self.grey.width && y < self.grey.height).then(|| y * self.grey.width + x)?;
        Some(self.colour.as_ref().map_or([self.grey.pixels[index]; 3], |colour| colour.as_chunks().0[index]))
    }
}

impl<T> Image<T> {
    pub fn size(&self) -> [u32; 2] {
        [self.width as u32, self.height as u32]
    }
}
