//! `loamd simulate`.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use super::files::OutputFile;
use crate::error::{Error, Result};
use crate::recording::log::RecordingWriter;
use crate::recording::poses::write_tum;
use crate::sensor::Raw;
use crate::sensor::velodyne::{DATA_PORT, Sender};
use crate::sim::{Scenario, Simulation};

/// A Velodyne's factory address.
const SENDER: Sender = (std::net::IpAddr::V4(Ipv4Addr::new(192, 168, 1, 201)), DATA_PORT);

#[derive(clap::Args)]
pub struct Arguments {
    scenario: Scenario,
    /// A new or empty folder for the recording
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=3600))]
    seconds: u32,
    /// Another layout and other sensor errors
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let (simulation, out) =
        (Simulation::new(arguments.scenario, arguments.seconds.into(), arguments.seed), &arguments.out);
    if out.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Error::Usage(format!(
            "{} is not empty, and may hold a recording. Give a new folder",
            out.display()
        )));
    }
    let (mut file, truth) = (OutputFile::create(out, "truth.tum")?, simulation.truth());
    file.write(|file| truth.times.iter().zip(&truth.poses).try_for_each(|(time, pose)| write_tum(file, *time, pose)))?;
    file.finish()?;
    let mut writer = RecordingWriter::create(out, &simulation.config)?;
    let written = simulation.messages().try_for_each(|message| match message {
        Raw::Packet(time, payload) => writer.write_packet(time, SENDER, &payload),
        Raw::Imu(sample) => writer.write_imu(&sample),
    });
    written.and_then(|()| writer.sync()).map_err(|cause| Error::unwritable(out, cause))?;
    super::print(format_args!("a simulated recording of {} s written to {}", arguments.seconds, out.display()))
}
