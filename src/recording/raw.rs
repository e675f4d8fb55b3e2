//! A recording as its sensors sent it, for playing to a daemon.

use itertools::Itertools;

use super::capture::{Captures, Datagrams};
use super::{Layout, LidarFiles, Recording, bag};
use crate::config::{Config, Sensors};
use crate::error::{Error, Result};
use crate::sensor::velodyne::{DATA_BYTES, POSITION_BYTES};
use crate::sensor::{Measurement, Raw};

/// In the order of their times.
pub fn messages(layout: &Layout) -> Result<impl Iterator<Item = Result<Raw>> + use<>> {
    let open = |files: &LidarFiles| match files {
        LidarFiles::Capture(paths) => {
            Captures::open(paths).map(|captures| Some(Box::new(captures) as Box<dyn Datagrams>))
        }
        LidarFiles::Bag(channel) => Ok(bag::packets(channel)),
        LidarFiles::Clouds(_) | LidarFiles::Kitti(_) => Ok(None),
    };
    let clouds =
        || Error::Input("the recording holds point clouds, and only packets can be played. Use `loamd replay`".into());
    let mut capture = layout.lidar.as_ref().map(|files| open(files)?.ok_or_else(clouds)).transpose()?;
    let datagrams = std::iter::from_fn(move || {
        let mut packet = None;
        capture
            .as_mut()?
            .read(&mut |datagram| packet = Some((datagram.time, datagram.payload.to_vec())))
            .map(|_| packet)
            .transpose()
    });
    let packets = datagrams.filter_ok(|(_, payload)| [DATA_BYTES, POSITION_BYTES].contains(&payload.len()));
    let mut rest = Recording::open(layout, &Config::default(), Sensors { lidar: false, ..layout.present() })?;
    let others = std::iter::from_fn(move || rest.read().transpose()).filter_map_ok(|measurement| match measurement {
        Measurement::Imu(sample) => Some(Raw::Imu(sample)),
        Measurement::Frame(frame) => Some(Raw::Frame(frame)),
        Measurement::Sweep(_) => None,
    });
    let time = |raw: &Result<Raw>| raw.as_ref().ok().map(Raw::time);
    Ok(packets.map_ok(|(time, payload)| Raw::Packet(time, payload)).merge_by(others, move |a, b| time(a) <= time(b)))
}
