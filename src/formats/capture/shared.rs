//! One lidar's part of a capture that may hold several.

use super::reader::CaptureReader;
use crate::drivers::Message;
use crate::drivers::lidar::router::Router;
use crate::error::{Error, Result};
use crate::estimation::measurement::SensorId;
use crate::formats::reader::{Flaws, Reader};

pub struct SharedReader {
    pub capture: CaptureReader,
    pub router: Router,
    pub lidar: SensorId,
}

impl Reader for SharedReader {
    fn read(&mut self) -> Result<Option<Message>> {
        while let Some(Message::Packet(packet)) = self.capture.read()? {
            if self.router.route(&packet)? == Some(self.lidar) {
                return Ok(Some(Message::Packet(packet)));
            }
        }
        Ok(None)
    }

    fn blame(&self, cause: &str) -> Error {
        self.capture.blame(cause)
    }

    fn progress(&self) -> Option<f64> {
        self.capture.progress()
    }

    fn flaws(&self) -> Flaws {
        self.capture.flaws()
    }
}
