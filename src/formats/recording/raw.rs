//! A recording as its sensors sent it, for playing to a daemon.

use itertools::Itertools;

use crate::drivers::SensorMessage;
use crate::error::{Error, Result};
use crate::estimation::measurement::SensorKind;
use crate::formats::config::Config;
use crate::formats::datasets::layout::Layout;

/// In the order of their times.
pub fn raw_messages(layout: &Layout, config: &Config) -> Result<impl Iterator<Item = Result<SensorMessage>> + use<>> {
    if layout.files.iter().any(|(id, files)| id.kind == SensorKind::Lidar && !files.hold_packets()) {
        return Err(Error::Input(
            "the recording holds point clouds, and only packets can be played. Use `loamd replay`".into(),
        ));
    }
    // Images go out as they were taken, whatever the config says of their lens.
    let config = &Config { camera: None, ..config.clone() };
    let mut streams = Vec::new();
    for (&sensor, files) in &layout.files {
        let mut reader = files.open(sensor, config)?;
        streams.push(
            std::iter::from_fn(move || reader.read().transpose())
                .map_ok(move |message| SensorMessage { sensor, message }),
        );
    }
    // An error has no time, and so comes at once.
    let time = |read: &Result<SensorMessage>| read.as_ref().ok().map(|one| one.message.time());
    Ok(streams.into_iter().kmerge_by(move |a, b| time(a) < time(b)))
}
