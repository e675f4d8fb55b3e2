//! `loamd simulate`.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::files::OutputFile;
use crate::recording::writer::{Record, RecordingWriter};
use crate::recording::{TRUTH_FILE, write_pcd};

use crate::sensor::Raw;
use crate::sensor::velodyne::{Calibration, DATA_PORT, Model, Sender};
use crate::sim::{Scenario, Simulation, two_axis};

/// A Velodyne's factory address.
const SENDER: Sender = (SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 168, 1, 201)), DATA_PORT), DATA_PORT);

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
    /// A VLP-16, HDL-32E, HDL-64E or VLS-128
    #[arg(long, default_value = "16", value_parser = ["16", "32", "64", "128"])]
    lasers: String,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut simulation = Simulation::new(arguments.scenario, arguments.seconds.into(), arguments.seed);
    let out = &arguments.out;
    simulation.model = match arguments.lasers.as_str() {
        "32" => Model::Hdl32e,
        "64" => Model::Hdl64e,
        "128" => Model::Vls128,
        _ => Model::Vlp16,
    };
    if out.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Error::Usage(format!(
            "{} is not empty, and may hold a recording. Give a new folder",
            out.display()
        )));
    }
    simulation.truth().write(&out.join(TRUTH_FILE))?;
    if simulation.model == Model::Hdl64e {
        // This model has no built-in table, and the simulated one has no corrections.
        OutputFile::put(&out.join("lasers.yaml"), |out| {
            out.write_all(Calibration::flat(Model::Hdl64e).to_yaml().as_bytes())
        })?;
        simulation.config.lidar.calibration = Some(out.join("lasers.yaml"));
    }
    let written = RecordingWriter::create(out, &simulation.config).and_then(|mut writer| {
        let record = |message| match message {
            Raw::Packet(time, payload) => Record::Packet(time, SENDER, payload),
            Raw::Imu(sample) => Record::Imu(sample),
            Raw::Frame(frame) => Record::Frame(frame),
        };
        let mut messages = simulation.messages().take_while(|_| arguments.scenario != Scenario::Loop);
        messages.try_for_each(|message| writer.write(&record(message))).and_then(|()| writer.sync())
    });
    written.map_err(|cause| Error::unwritable(out, cause))?;
    for sweep in two_axis::sweeps(&simulation).take_while(|_| arguments.scenario == Scenario::Loop) {
        OutputFile::put(&out.join(format!("sweeps/{}.pcd", sweep.span.start.0)), |out| write_pcd(out, &sweep))?;
    }
    super::print(format_args!("a simulated recording of {} s written to {}", arguments.seconds, out.display()))
}
