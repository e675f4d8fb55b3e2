//! Frames from a V4L2 device, with the driver's timestamps.

use std::io;
use std::path::Path;

use nix::sys::time::TimeValLike;
use nix::time::{ClockId, clock_gettime};
use rscam::{Camera, IntervalInfo};

use super::camera_reader::FrameOutlet;
use super::now;
use super::shared::Shared;
use crate::math::Time;
use crate::sensor::camera::Encoding;

/// In the order of preference.
const FORMATS: [(&[u8], Encoding); 3] =
    [(b"GREY", Encoding::Grey), (b"YUYV", Encoding::Yuyv), (b"MJPG", Encoding::Compressed)];
const RATE_HZ: u32 = 30;
/// A driver's stamp that is older than this is on some other clock than the monotonic one.
const MAX_AGE_S: f64 = 0.5;

pub fn run(shared: &Shared, path: &Path, mut outlet: FrameOutlet) {
    let subject = format!("camera.device: {}", path.display());
    shared.keep_trying(&subject, "Check the cable and camera.size", || serve(shared, path, &mut outlet));
}

fn serve(shared: &Shared, path: &Path, outlet: &mut FrameOutlet) -> io::Result<()> {
    let mut camera = Camera::new(&path.to_string_lossy())?;
    let [width, height] = outlet.size.unwrap_or_default();
    let shortfall = |&(seconds, frames): &(u32, u32)| (frames / seconds.max(1)).abs_diff(RATE_HZ);
    let offered = FORMATS.iter().filter_map(|&(format, encoding)| {
        let interval = match camera.intervals(format, (width, height)).ok()? {
            IntervalInfo::Discretes(intervals) => intervals.into_iter().min_by_key(shortfall)?,
            IntervalInfo::Stepwise { .. } => (1, RATE_HZ),
        };
        Some((format, encoding, interval))
    });
    let (format, encoding, interval) = offered.min_by_key(|(.., interval)| shortfall(interval)).ok_or_else(|| {
        io::Error::other(format!("it offers no grey, YUYV or MJPEG images of {width} × {height} pixels"))
    })?;
    camera
        .start(&rscam::Config { interval, resolution: (width, height), format, nbuffers: 4, ..Default::default() })
        .map_err(io::Error::other)?;
    while shared.is_running() {
        let image = camera.capture()?;
        let stamp = Time(image.get_timestamp() as i64 * 1000);
        let age_s = Time(clock_gettime(ClockId::CLOCK_MONOTONIC)?.num_nanoseconds()).since(stamp);
        let taken = now().plus(if (0.0..MAX_AGE_S).contains(&age_s) { -age_s } else { 0.0 });
        outlet.send(shared, encoding.decode(stamp, [width as usize, height as usize], &image), taken)?;
    }
    Ok(())
}
