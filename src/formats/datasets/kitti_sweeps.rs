//! The sweeps of a KITTI drive or sequence, of which all is known beforehand.

use crate::drivers::Message;
use crate::drivers::clouds::kitti;
use crate::error::{Error, Result};
use crate::estimation::math::Span;
use crate::estimation::measurement::{PointBatch, Turn};
use crate::formats::cloud::bare::Record;
use crate::formats::cloud::file::read_cloud;
use crate::formats::files::Stamped;
use crate::formats::reader::Reader;

pub struct KittiReader {
    /// Each with the time over which it is distorted.
    files: Vec<Stamped<Span>>,
    opened: usize,
    bytes: Vec<u8>,
}

impl KittiReader {
    pub fn new(files: &[Stamped<Span>]) -> Self {
        Self { files: files.into(), opened: 0, bytes: Vec::new() }
    }
}

impl Reader for KittiReader {
    fn read(&mut self) -> Result<Option<Message>> {
        let Some(Stamped { stamp: span, path }) = self.files.get(self.opened) else { return Ok(None) };
        self.opened += 1;
        let mut points = read_cloud(path, &Record::default(), &mut self.bytes)?.points;
        kitti::restore(&mut points);
        let seconds = span.seconds() as f32;
        points.time_s.iter_mut().for_each(|share| *share *= seconds);
        Ok(Some(Message::Decoded(PointBatch { span: *span, points, turn: Turn::Ends, model: None }.into())))
    }

    fn blame(&self, cause: &str) -> Error {
        Error::input(&self.files[self.opened.saturating_sub(1)].path, cause)
    }

    fn progress(&self) -> Option<f64> {
        Some(self.opened as f64 / self.files.len() as f64)
    }
}
