//! `loamd export`.

use std::path::PathBuf;

use super::options::InputOptions;
use crate::config::{Sensor, Sensors};
use crate::error::{Error, Result};
use crate::files::OutputFile;
use crate::recording::{Recording, write_pcd};
use crate::sensor::Measurement;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// The folder for the sweeps, each named <start ns>.pcd
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let (layout, config) = arguments.input.open()?;
    layout.check_decided(|sensor| sensor == Sensor::Lidar)?;
    let mut recording = Recording::open(&layout, &config, Sensors { lidar: true, ..Sensors::default() })?;
    let mut starts = std::collections::BTreeSet::new();
    while let Some(Measurement::Sweep(sweep)) = recording.read()? {
        if !starts.insert(sweep.span.start) {
            return Err(Error::input(
                &arguments.input.path,
                format!("two sweeps start at {} s. Split it where its clock repeats", sweep.span.start),
            ));
        }
        OutputFile::put(&arguments.out.join(format!("{}.pcd", sweep.span.start.0)), |out| write_pcd(out, &sweep))?;
    }
    if starts.is_empty() {
        return Err(Error::input(&arguments.input.path, "has no lidar data. Add lidar.pcap or a sweeps folder"));
    }
    recording.findings.problems().iter().for_each(|problem| tracing::warn!("{problem}"));
    super::print(format_args!("{} sweeps written to {}", starts.len(), arguments.out.display()))
}
