//! `loamd export`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::options::{Input, InputOptions};
use super::output::print;
use crate::error::{Error, Result};
use crate::estimation::measurement::{Measurement, SensorId, SensorKind};
use crate::formats::cloud::pcd::write_pcd;
use crate::formats::datasets::layout::Batches;
use crate::formats::files::OutputFile;
use crate::formats::log::part::sensor_folder;
use crate::formats::recording::playback::{Playback, PlaybackOptions};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// The folder for the sweeps, each named <start ns>.pcd. Those of a further lidar go to lidars/NAME in it
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let Input { path, layout, config } = arguments.input.open()?;
    layout.check_decided(|sensor| sensor == SensorKind::Lidar)?;
    let options = PlaybackOptions { batches: Batches::WholeSweeps, ..PlaybackOptions::default() };
    let lidars: Vec<SensorId> = config.all_lidars().map(|(id, _)| id).collect();
    let mut playback = Playback::open(&layout, &config, &lidars, options)?;
    let mut starts = BTreeSet::new();
    while let Some(reading) = playback.read()? {
        let Measurement::Points(sweep) = reading.measurement else { continue };
        if !starts.insert((reading.sensor, sweep.span.start)) {
            return Err(Error::input(
                &path,
                format!("two sweeps start at {} s. Split it where its clock repeats", sweep.span.start),
            ));
        }
        OutputFile::put(
            &sensor_folder(&arguments.out, reading.sensor).join(format!("{}.pcd", sweep.span.start.0)),
            |out| write_pcd(out, &sweep.points),
        )?;
    }
    if starts.is_empty() {
        return Err(Error::input(&path, "has no lidar data. Add lidar.pcap or a sweeps folder"));
    }
    playback.findings().problems().iter().for_each(|problem| tracing::warn!("{problem}"));
    print(format_args!("{} sweeps written to {}", starts.len(), arguments.out.display()))
}
