//! A recording as its sensors sent it, for playing to a daemon.

use itertools::Itertools;

use super::capture::CaptureReader;
use super::imu_table::ImuTable;
use super::{Layout, LidarFiles};
use crate::error::{Error, Result};
use crate::sensor::Raw;
use crate::sensor::velodyne::{DATA_BYTES, POSITION_BYTES};

/// In the order of their times.
pub fn messages(layout: &Layout) -> Result<impl Iterator<Item = Result<Raw>> + use<>> {
    let mut capture = match &layout.lidar {
        Some(LidarFiles::Capture(path)) => Some(CaptureReader::open(path)?),
        Some(_) => {
            return Err(Error::Input(
                "the recording holds point clouds, and only packets can be played. Use `loamd replay`".into(),
            ));
        }
        None => None,
    };
    let mut table = layout.imu.as_deref().map(ImuTable::open).transpose()?;
    let datagrams = std::iter::from_fn(move || {
        capture.as_mut()?.read(|datagram| (datagram.time, datagram.payload.to_vec())).transpose()
    });
    let packets = datagrams.filter_ok(|(_, payload)| [DATA_BYTES, POSITION_BYTES].contains(&payload.len()));
    let samples = std::iter::from_fn(move || table.as_mut()?.next_sample().transpose()).map_ok(Raw::Imu);
    let time = |raw: &Result<Raw>| raw.as_ref().ok().map(Raw::time);
    Ok(packets.map_ok(|(time, payload)| Raw::Packet(time, payload)).merge_by(samples, move |a, b| time(a) <= time(b)))
}
