//! A camera that answers ioctls as uvcvideo and videobuf2 do, for tests.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use nix::errno::Errno;
use parking_lot::{Mutex, MutexGuard};

use super::abi::{self, Buffer, Format, Fourcc, Interval, IntervalDescription, Request};
use super::device::Device;

pub const SIZE: [u32; 2] = [64, 64];
/// The scene, with no Huffman tables.
const JPEG: &[u8] = include_bytes!("../../../../tests/samples/webcam.jpg");
const BUFFER_BYTES: usize = 1 << 15;
/// Fewer than are asked for, as a driver may grant.
const BUFFERS: u32 = 3;

pub struct Camera {
    pub device_caps: u32,
    pub offers: Vec<Offer>,
    pub intervals: Intervals,
    /// What becomes of the next images. Later ones are whole.
    pub shots: VecDeque<Shot>,
    pub is_plugged_in: bool,
    /// By another program.
    pub is_taken: bool,
    /// What it has been set to.
    pub tried: Vec<Fourcc>,
    pub interval: Option<Interval>,
    pub images: u16,
}

#[derive(Clone)]
pub struct Offer {
    pub fourcc: Fourcc,
    pub size: [u32; 2],
    pub rates_hz: Vec<u32>,
    /// After each row.
    pub padding: usize,
    /// What the driver sets in its place.
    pub becomes: Option<Fourcc>,
    pub stream_on: Result<(), Errno>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Intervals {
    Discrete,
    Range { fastest_hz: u32, slowest_hz: u32 },
    Unsupported,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shot {
    Whole,
    Late,
    Flagged,
    Short,
    Empty,
    /// Said to be longer than its buffer.
    Overlong,
}

/// One opening of the camera.
#[derive(Clone)]
pub struct Mock {
    camera: Arc<Mutex<Camera>>,
    offer: Option<Offer>,
    buffers: Vec<Vec<u8>>,
    queued: VecDeque<u32>,
    is_streaming: bool,
}

/// Its grey, row by row.
pub fn scene() -> Vec<u8> {
    (0..SIZE[1]).flat_map(|y| (0..SIZE[0]).map(move |x| (2 * (x + y)) as u8)).collect()
}

impl Camera {
    pub fn webcam() -> Self {
        Self {
            device_caps: abi::CAP_VIDEO_CAPTURE | abi::CAP_STREAMING,
            offers: vec![Offer::new(b"YUYV", &[30, 15]), Offer::new(b"MJPG", &[30, 15])],
            intervals: Intervals::Discrete,
            shots: VecDeque::new(),
            is_plugged_in: true,
            is_taken: false,
            tried: Vec::new(),
            interval: None,
            images: 0,
        }
    }

    fn list_interval(&self, entry: &mut IntervalDescription) -> Result<(), Errno> {
        let is_asked = |offer: &&Offer| offer.fourcc == entry.fourcc && offer.size == [entry.width, entry.height];
        let offer = self.offers.iter().find(is_asked).ok_or(Errno::EINVAL);
        let at = |frames| Interval { seconds: 1, frames };
        match self.intervals {
            Intervals::Unsupported => return Err(Errno::ENOTTY),
            Intervals::Discrete => {
                entry.kind = abi::FRMIVAL_TYPE_DISCRETE;
                entry.shortest = at(*offer?.rates_hz.get(entry.index as usize).ok_or(Errno::EINVAL)?);
            }
            Intervals::Range { fastest_hz, slowest_hz } if entry.index == 0 => {
                entry.kind = 3;
                entry.shortest = at(fastest_hz);
                entry.longest = at(slowest_hz);
            }
            Intervals::Range { .. } => return Err(Errno::EINVAL),
        }
        Ok(())
    }

    /// A format that is not offered becomes the first that is.
    fn set_format(&mut self, format: &mut Format) -> Offer {
        self.tried.push(format.fourcc);
        let mut offer =
            self.offers.iter().find(|offer| offer.fourcc == format.fourcc).unwrap_or(&self.offers[0]).clone();
        offer.fourcc = offer.becomes.unwrap_or(offer.fourcc);
        format.fourcc = offer.fourcc;
        [format.width, format.height] = offer.size;
        let row_bytes = offer.size[0] as usize * offer.pixel(0).len() + offer.padding;
        format.bytes_per_line = if &offer.fourcc == b"MJPG" { 0 } else { row_bytes as u32 };
        offer
    }
}

impl Offer {
    pub fn new(fourcc: &Fourcc, rates_hz: &[u32]) -> Self {
        Self { fourcc: *fourcc, size: SIZE, rates_hz: rates_hz.into(), padding: 0, becomes: None, stream_on: Ok(()) }
    }

    fn pixel(&self, grey: u8) -> Vec<u8> {
        match &self.fourcc {
            b"YUYV" => vec![grey, 128],
            b"UYVY" => vec![128, grey],
            b"RGB3" => vec![grey; 3],
            _ => vec![grey],
        }
    }

    fn image(&self) -> Vec<u8> {
        if &self.fourcc == b"MJPG" {
            return JPEG.into();
        }
        let mut bytes = Vec::new();
        for row in scene().chunks(SIZE[0] as usize) {
            bytes.extend(row.iter().flat_map(|grey| self.pixel(*grey)).chain(vec![255; self.padding]));
        }
        // Chroma follows NV12, and drivers that pad round the whole up to pages too.
        let trailing = if self.padding > 0 { bytes.len() / 2 } else { 0 };
        [bytes, vec![128; trailing]].concat()
    }
}

impl Mock {
    pub fn new(camera: Camera) -> Self {
        Self::closed(Arc::new(Mutex::new(camera)))
    }

    fn closed(camera: Arc<Mutex<Camera>>) -> Self {
        Self { camera, offer: None, buffers: Vec::new(), queued: VecDeque::new(), is_streaming: false }
    }

    pub fn camera(&self) -> MutexGuard<'_, Camera> {
        self.camera.lock()
    }

    pub fn open(&self) -> io::Result<Self> {
        if self.camera().is_plugged_in { Ok(Self::closed(self.camera.clone())) } else { Err(Errno::ENOENT.into()) }
    }

    fn dequeue(&mut self, camera: &mut Camera, buffer: &mut Buffer) -> Result<(), Errno> {
        let offer = self.offer.as_ref().filter(|_| self.is_streaming).ok_or(Errno::EINVAL)?;
        let shot = camera.shots.pop_front().unwrap_or(Shot::Whole);
        buffer.index = self.queued.pop_front_if(|_| shot != Shot::Late).ok_or(Errno::EAGAIN)?;
        let image = offer.image();
        self.buffers[buffer.index as usize][..image.len()].copy_from_slice(&image);
        buffer.flags = if shot == Shot::Flagged { abi::BUF_FLAG_ERROR } else { 0 };
        buffer.bytes_used = match shot {
            Shot::Short => image.len() - 1,
            Shot::Empty => 0,
            Shot::Overlong => BUFFER_BYTES + 1,
            _ => image.len(),
        } as u32;
        camera.images += 1;
        buffer.stamp_s = 7;
        buffer.stamp_us = (33 * camera.images).into();
        Ok(())
    }
}

impl Device for Mock {
    fn ioctl(&mut self, request: Request<'_>) -> Result<(), Errno> {
        let shared = self.camera.clone();
        let mut camera = shared.lock();
        if !camera.is_plugged_in {
            return Err(Errno::ENODEV);
        }
        match request {
            Request::QueryCapabilities(capability) => {
                let of_all_nodes = abi::CAP_VIDEO_CAPTURE | abi::CAP_META_CAPTURE | abi::CAP_STREAMING;
                capability.capabilities = of_all_nodes | abi::CAP_DEVICE_CAPS;
                capability.device_caps = camera.device_caps;
            }
            Request::ListFormat(entry) => {
                entry.fourcc = camera.offers.get(entry.index as usize).ok_or(Errno::EINVAL)?.fourcc;
            }
            Request::ListInterval(entry) => camera.list_interval(entry)?,
            Request::SetFormat(_) if camera.is_taken || !self.buffers.is_empty() => return Err(Errno::EBUSY),
            Request::SetFormat(format) => self.offer = Some(camera.set_format(format)),
            Request::SetParameters(_) if camera.intervals == Intervals::Unsupported => return Err(Errno::ENOTTY),
            Request::SetParameters(parameters) => camera.interval = Some(parameters.interval),
            Request::Allocate(buffers) => buffers.count = BUFFERS,
            Request::QueryBuffer(buffer) | Request::Queue(buffer)
                if buffer.index >= BUFFERS || self.queued.contains(&buffer.index) =>
            {
                return Err(Errno::EINVAL);
            }
            Request::QueryBuffer(buffer) => buffer.length = BUFFER_BYTES as u32,
            Request::Queue(buffer) => self.queued.push_back(buffer.index),
            Request::Dequeue(buffer) => self.dequeue(&mut camera, buffer)?,
            Request::StreamOn(_) => {
                self.offer.as_ref().ok_or(Errno::EINVAL)?.stream_on?;
                self.is_streaming = true;
            }
        }
        Ok(())
    }

    fn map(&mut self, buffer: &Buffer) -> io::Result<()> {
        self.buffers.push(vec![0; buffer.length as usize]);
        Ok(())
    }

    fn bytes(&self, buffer: &Buffer) -> Option<&[u8]> {
        assert!(!self.queued.contains(&buffer.index), "a buffer is read while the driver may write to it");
        self.buffers.get(buffer.index as usize)?.get(..buffer.bytes_used as usize)
    }

    fn wait(&mut self) {}
}
