//! Images from a V4L2 device, with the driver's timestamps.

use std::io;
use std::path::{Path, PathBuf};

use nix::sys::time::TimeValLike;
use nix::time::{ClockId, clock_gettime};
use rscam::{Camera, IntervalInfo};

use super::source::{Description, Received, Source, Wait};
use crate::drivers::camera::codec::Encoding;
use crate::drivers::camera::wire::image_message;
use crate::drivers::clock::SensorTime;
use crate::drivers::{Message, Packet};
use crate::estimation::math::Time;
use crate::runtime::clock::now;

/// In the order of preference.
const FORMATS: [(&[u8], Encoding); 3] =
    [(b"GREY", Encoding::Grey), (b"YUYV", Encoding::Yuyv), (b"MJPG", Encoding::Compressed)];
const RATE_HZ: u32 = 30;
/// A driver's stamp that is older than this is on some other clock than the monotonic one.
const MAX_AGE_S: f64 = 0.5;

pub struct V4l2Source {
    path: PathBuf,
    size: [u32; 2],
    stream: Option<Streaming>,
}

struct Streaming {
    camera: Camera,
    encoding: Encoding,
}

impl V4l2Source {
    pub fn new(path: &Path, size: [u32; 2]) -> Self {
        Self { path: path.into(), size, stream: None }
    }

    /// In the format whose rate is nearest to `RATE_HZ`.
    fn start(&self) -> io::Result<Streaming> {
        let mut camera = Camera::new(&self.path.to_string_lossy())?;
        let [width, height] = self.size;
        let shortfall = |&(seconds, frames): &(u32, u32)| (frames / seconds.max(1)).abs_diff(RATE_HZ);
        let offered = FORMATS.iter().filter_map(|&(format, encoding)| {
            let interval = match camera.intervals(format, (width, height)).ok()? {
                IntervalInfo::Discretes(intervals) => intervals.into_iter().min_by_key(shortfall)?,
                IntervalInfo::Stepwise { .. } => (1, RATE_HZ),
            };
            Some((
                rscam::Config { interval, resolution: (width, height), format, nbuffers: 4, ..Default::default() },
                encoding,
            ))
        });
        let (mode, encoding) = offered.min_by_key(|(mode, _)| shortfall(&mode.interval)).ok_or_else(|| {
            io::Error::other(format!("it offers no grey, YUYV or MJPEG images of {width} × {height} pixels"))
        })?;
        camera.start(&mode).map_err(io::Error::other)?;
        Ok(Streaming { camera, encoding })
    }
}

impl Source for V4l2Source {
    fn receive(&mut self) -> io::Result<Received> {
        let Some(Streaming { camera, encoding }) = &self.stream else {
            self.stream = Some(self.start()?);
            return Ok(Received::Nothing);
        };
        let image = camera.capture()?;
        let stamp_ns = image.get_timestamp() as i64 * 1000;
        let age_s = Time(clock_gettime(ClockId::CLOCK_MONOTONIC)?.num_nanoseconds()).since(Time(stamp_ns));
        let taken = if (0.0..MAX_AGE_S).contains(&age_s) { now().plus(-age_s) } else { now() };
        let payload = image_message(*encoding, SensorTime(stamp_ns), self.size, &image);
        Ok(Received::Message(Message::Packet(Packet::new(taken, payload))))
    }

    fn hang_up(&mut self) {
        self.stream = None;
    }

    fn describe(&self) -> Description {
        let subject = format!("camera.device: {}", self.path.display());
        Description { subject, mend: "Check the cable and camera.size", address: None, wait: Wait::Unbounded }
    }
}
