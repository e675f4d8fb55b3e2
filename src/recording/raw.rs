//! A recording as its sensors sent it, for playing to a daemon.

use itertools::Itertools;

use super::capture::Captures;
use super::images::Images;
use super::imu_table::ImuTable;
use super::{Findings, Layout, LidarFiles, Source};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::sensor::velodyne::{DATA_BYTES, POSITION_BYTES};
use crate::sensor::{Measurement, Raw};

/// In the order of their times.
pub fn messages(layout: &Layout) -> Result<impl Iterator<Item = Result<Raw>> + use<>> {
    let mut capture = match &layout.lidar {
        Some(LidarFiles::Capture(path)) => Some(Captures::open(path)?),
        Some(_) => {
            return Err(Error::Input(
                "the recording holds point clouds, and only packets can be played. Use `loamd replay`".into(),
            ));
        }
        None => None,
    };
    let mut table = (!layout.imu.is_empty()).then(|| ImuTable::open(&layout.imu)).transpose()?;
    let mut images = layout.camera.as_ref().map(|files| Images::open(files, &Config::default())).transpose()?;
    let datagrams = std::iter::from_fn(move || {
        capture.as_mut()?.read(|datagram| (datagram.time, datagram.payload.to_vec())).transpose()
    });
    let packets = datagrams.filter_ok(|(_, payload)| [DATA_BYTES, POSITION_BYTES].contains(&payload.len()));
    let samples = std::iter::from_fn(move || table.as_mut()?.next_sample().transpose()).map_ok(Raw::Imu);
    let time = |raw: &Result<Raw>| raw.as_ref().ok().map(Raw::time);
    let frames = std::iter::from_fn(move || images.as_mut()?.read(&mut Findings::default()).transpose()).filter_map_ok(
        |measurement| if let Measurement::Frame(frame) = measurement { Some(Raw::Frame(frame)) } else { None },
    );
    let in_order = move |a: &Result<Raw>, b: &Result<Raw>| time(a) <= time(b);
    Ok(packets
        .map_ok(|(time, payload)| Raw::Packet(time, payload))
        .merge_by(samples, in_order)
        .merge_by(frames, in_order))
}
