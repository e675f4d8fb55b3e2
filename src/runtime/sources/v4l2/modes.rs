//! Which of a camera's formats are worth trying, and in what order.

use std::io;

use itertools::Itertools;
use nix::errno::Errno;

use super::abi::{self, Capability, FormatDescription, Fourcc, Interval, IntervalDescription, Request};
use super::device::Device;
use crate::drivers::camera::bayer::Mosaic;
use crate::drivers::camera::raster::Pixels;

/// Enough for the tracker, and what nearly every camera has.
const WANTED: Interval = Interval { seconds: 1, frames: 30 };
/// A driver's lists are far shorter. One that never ends is cut off here.
const MAX_LISTED: u32 = 256;

#[derive(Clone, Copy)]
pub enum Content {
    Raw(Pixels),
    Jpeg,
}

/// In the order of preference: what costs least to carry and to read, and loses nothing.
const FORMATS: [(&Fourcc, Content); 14] = [
    (b"GREY", Content::Raw(Pixels::Grey)),
    (b"YUYV", Content::Raw(Pixels::Yuyv)),
    (b"UYVY", Content::Raw(Pixels::Uyvy)),
    (b"NV12", Content::Raw(Pixels::Grey)),
    (b"NV21", Content::Raw(Pixels::Grey)),
    (b"YU12", Content::Raw(Pixels::Grey)),
    (b"RGB3", Content::Raw(Pixels::Rgb)),
    (b"BGR3", Content::Raw(Pixels::Bgr)),
    (b"MJPG", Content::Jpeg),
    (b"JPEG", Content::Jpeg),
    // These come last, since they bypass the camera's white balance and gamma.
    (b"RGGB", Content::Raw(Pixels::Bayer(Mosaic::RGGB))),
    (b"GRBG", Content::Raw(Pixels::Bayer(Mosaic::GRBG))),
    (b"GBRG", Content::Raw(Pixels::Bayer(Mosaic::GBRG))),
    (b"BA81", Content::Raw(Pixels::Bayer(Mosaic::BGGR))),
];

#[derive(Clone, Copy)]
pub struct Mode {
    pub fourcc: Fourcc,
    /// `None` if the driver lists none for this size. It may have the size all the same.
    listed_interval: Option<Interval>,
}

impl Mode {
    pub fn interval(&self) -> Interval {
        self.listed_interval.unwrap_or(WANTED)
    }
}

pub fn content_of(fourcc: Fourcc) -> Option<Content> {
    FORMATS.into_iter().find_map(|(known, content)| (*known == fourcc).then_some(content))
}

pub fn name_of(fourcc: Fourcc) -> String {
    fourcc.trim_ascii_end().escape_ascii().to_string()
}

/// At least one. Those whose rate is nearest to the wanted one come first.
pub fn survey(device: &mut impl Device, size: [u32; 2]) -> io::Result<Vec<Mode>> {
    check_capabilities(device)?;
    let offered = list(|index| {
        let mut format = FormatDescription::at(index);
        device.ioctl(Request::ListFormat(&mut format)).and(Ok(format.fourcc))
    })?;
    let mut modes = Vec::new();
    for (&fourcc, _) in FORMATS.into_iter().filter(|(fourcc, _)| offered.contains(fourcc)) {
        let intervals = list(|index| {
            let mut entry = IntervalDescription::at(index, fourcc, size);
            device.ioctl(Request::ListInterval(&mut entry)).map(|()| nearest_in(&entry))
        })?;
        let usable = intervals.into_iter().filter(|interval| interval.seconds > 0 && interval.frames > 0);
        modes.push(Mode { fourcc, listed_interval: usable.min_by_key(|interval| shortfall_hz(*interval)) });
    }
    if modes.is_empty() {
        return Err(io::Error::other(format!(
            "it offers [{}], and loamd reads none of them. Choose another of the camera's nodes, or send its images to camera.listen",
            offered.into_iter().map(name_of).join(", ")
        )));
    }
    modes.sort_by_key(|mode| mode.listed_interval.map_or(u32::MAX, shortfall_hz));
    Ok(modes)
}

fn check_capabilities(device: &mut impl Device) -> io::Result<()> {
    let mut capability = Capability::default();
    device.ioctl(Request::QueryCapabilities(&mut capability))?;
    let is_told_apart = capability.capabilities & abi::CAP_DEVICE_CAPS != 0;
    let own = if is_told_apart { capability.device_caps } else { capability.capabilities };
    let has = |flag: u32| own & flag != 0;
    let fault = if has(abi::CAP_VIDEO_CAPTURE) && has(abi::CAP_STREAMING) {
        return Ok(());
    } else if has(abi::CAP_VIDEO_CAPTURE) {
        "its driver cannot stream, which loamd needs. Send its images to camera.listen"
    } else if has(abi::CAP_VIDEO_CAPTURE_MPLANE) {
        "its driver is multi-planar, which loamd does not read. Send its images to camera.listen"
    } else if has(abi::CAP_META_CAPTURE) {
        "it gives a camera's metadata, not its images. Choose that camera's other node, usually the one before"
    } else {
        "it does not capture video. Choose another node; `v4l2-ctl --list-devices` shows them"
    };
    Err(io::Error::other(fault))
}

/// EINVAL ends a list, and ENOTTY comes from a driver that has none.
fn list<T>(mut entry_at: impl FnMut(u32) -> Result<T, Errno>) -> Result<Vec<T>, Errno> {
    (0..MAX_LISTED)
        .map(&mut entry_at)
        .take_while(|entry| !matches!(entry, Err(Errno::EINVAL | Errno::ENOTTY)))
        .collect()
}

/// Within a range, the driver rounds to a step itself.
fn nearest_in(entry: &IntervalDescription) -> Interval {
    if entry.kind == abi::FRMIVAL_TYPE_DISCRETE || rate_hz(entry.shortest) < rate_hz(WANTED) {
        entry.shortest
    } else if rate_hz(entry.longest) > rate_hz(WANTED) {
        entry.longest
    } else {
        WANTED
    }
}

fn rate_hz(interval: Interval) -> f64 {
    f64::from(interval.frames) / f64::from(interval.seconds)
}

/// Rounded, so that 29.97 Hz is as good as 30.
fn shortfall_hz(interval: Interval) -> u32 {
    (rate_hz(interval) - rate_hz(WANTED)).abs().round() as u32
}
