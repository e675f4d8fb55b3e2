//! A camera that streams in one format.

use std::io;

use nix::errno::Errno;
use nix::sys::time::TimeValLike;
use nix::time::{ClockId, clock_gettime};

use super::abi::{BUF_FLAG_ERROR, Buffer, BufferCount, Capture, Format, Parameters, Request};
use super::device::Device;
use super::modes::{Content, Mode, content_of, name_of};
use crate::drivers::camera::codec::Encoding;
use crate::drivers::camera::raster::{Raster, Sample};
use crate::drivers::camera::wire::{frame_message, image_message};
use crate::drivers::clock::SensorTime;
use crate::drivers::{Message, Packet};
use crate::estimation::math::Time;
use crate::runtime::clock::now;
use crate::runtime::sources::source::Received;

/// One is filled and one is read, and two more outlast a pause.
const BUFFERS: u32 = 4;
/// A driver's stamp that is older than this is on some other clock than the monotonic one.
const MAX_AGE_S: f64 = 0.5;
const JPEG_START: [u8; 2] = [0xFF, 0xD8];

pub struct Stream<D> {
    device: D,
    /// As the driver has set it.
    format: Format,
    content: Content,
}

/// Why a format does not serve.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("comes in {} × {} pixels instead", .0[0], .0[1])]
    OtherSize([u32; 2]),
    #[error("comes as {0} instead")]
    OtherFormat(String),
    #[error("needs more of the USB's bandwidth than is free")]
    Bandwidth,
    #[error("starts, but gives no whole image")]
    NoImage,
    #[error("fails: {0}")]
    System(#[from] io::Error),
}

impl From<Errno> for Failure {
    fn from(errno: Errno) -> Self {
        Self::System(errno.into())
    }
}

impl<D: Device> Stream<D> {
    pub fn start(mut device: D, mode: Mode, size: [u32; 2]) -> Result<Self, Failure> {
        // A driver does not refuse a format. It changes it to the nearest that it has.
        let mut format = Format::progressive(mode.fourcc, size);
        device.ioctl(Request::SetFormat(&mut format))?;
        let content = content_of(format.fourcc).ok_or_else(|| Failure::OtherFormat(name_of(format.fourcc)))?;
        if [format.width, format.height] != size {
            return Err(Failure::OtherSize([format.width, format.height]));
        }
        match device.ioctl(Request::SetParameters(&mut Parameters::with(mode.interval()))) {
            // Its rate is then fixed.
            Ok(()) | Err(Errno::ENOTTY | Errno::EINVAL) => {}
            Err(errno) => return Err(errno.into()),
        }
        let mut granted = BufferCount::of(BUFFERS);
        device.ioctl(Request::Allocate(&mut granted))?;
        for index in 0..granted.count {
            let mut buffer = Buffer::at(index);
            device.ioctl(Request::QueryBuffer(&mut buffer))?;
            device.map(&buffer)?;
            device.ioctl(Request::Queue(&mut Buffer::at(index)))?;
        }
        match device.ioctl(Request::StreamOn(&mut Capture::default())) {
            Ok(()) => Ok(Self { device, format, content }),
            Err(Errno::ENOSPC) => Err(Failure::Bandwidth),
            Err(errno) => Err(errno.into()),
        }
    }

    /// The next image, as a message of the image stream. Nothing after a short silence.
    pub fn receive(&mut self) -> Result<Received, Errno> {
        self.device.wait();
        let mut buffer = Buffer::default();
        match self.device.ioctl(Request::Dequeue(&mut buffer)) {
            Err(Errno::EAGAIN) => return Ok(Received::Nothing),
            result => result?,
        }
        let monotonic = Time(clock_gettime(ClockId::CLOCK_MONOTONIC)?.num_nanoseconds());
        let stamp = stamp_of(&buffer).unwrap_or(monotonic);
        let age_s = monotonic.since(stamp);
        let taken = if (0.0..MAX_AGE_S).contains(&age_s) { now().plus(-age_s) } else { now() };
        let payload = self.payload(&buffer, stamp);
        self.device.ioctl(Request::Queue(&mut Buffer::at(buffer.index)))?;
        Ok(payload
            .map_or(Received::Malformed, |payload| Received::Message(Message::Packet(Packet::new(taken, payload)))))
    }

    /// `None` for an image that is damaged or cut short. In a JPEG, only its decoder can tell the latter.
    fn payload(&self, buffer: &Buffer, stamp: Time) -> Option<Vec<u8>> {
        let bytes = self.device.bytes(buffer).filter(|_| buffer.flags & BUF_FLAG_ERROR == 0)?;
        let Format { width, height, bytes_per_line, .. } = self.format;
        match self.content {
            Content::Jpeg => bytes
                .starts_with(&JPEG_START)
                .then(|| image_message(Encoding::Compressed, SensorTime(stamp.0), [width, height], bytes)),
            Content::Raw(pixels) => {
                let mut raster =
                    Raster { pixels, sample: Sample::Byte, width: width as usize, height: height as usize, stride: 0 };
                // Some drivers leave it at zero.
                raster.stride = raster.row_bytes().max(bytes_per_line as usize);
                raster.decode(stamp, bytes).ok().as_ref().map(frame_message)
            }
        }
    }
}

/// `None` from a driver that does not stamp.
fn stamp_of(buffer: &Buffer) -> Option<Time> {
    let nanoseconds = (i128::from(buffer.stamp_s) * 1_000_000 + i128::from(buffer.stamp_us)) * 1000;
    i64::try_from(nanoseconds).ok().filter(|nanoseconds| *nanoseconds > 0).map(Time)
}
