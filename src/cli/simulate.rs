//! `loamd simulate`.

use std::io::Write;
use std::path::PathBuf;

use super::output::print;
use crate::drivers::lidar::velodyne::Model;
use crate::drivers::lidar::velodyne::calibration::Calibration;
use crate::drivers::{Message, SensorMessage};
use crate::error::{Error, Result};
use crate::formats::cloud::pcd::write_pcd;
use crate::formats::datasets::folder::TRUTH_FILE;
use crate::formats::files::OutputFile;
use crate::formats::log::part::{Record, RecordingWriter};
use crate::formats::poses::trajectory::write_poses;
use crate::lab::simulator::{Fault, Scenario, Simulation, two_axis};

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
    /// What goes wrong. Repeat it, or give a list with commas
    #[arg(long, value_delimiter = ',')]
    fault: Vec<Fault>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    if arguments.scenario == Scenario::Loop && !arguments.fault.is_empty() {
        return Err(Error::Usage(
            "the loop's scanner has no faults. Leave out --fault, or choose another scenario".into(),
        ));
    }
    let mut simulation =
        Simulation::new(arguments.scenario, arguments.seconds.into(), arguments.seed).with(&arguments.fault);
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
    write_poses(&out.join(TRUTH_FILE), &simulation.truth())?;
    if simulation.model == Model::Hdl64e {
        // This model has no built-in table, and the simulated one has no corrections.
        OutputFile::put(&out.join("lasers.yaml"), |out| {
            out.write_all(Calibration::flat(Model::Hdl64e).to_yaml().as_bytes())
        })?;
        simulation.config.lidar.calibration = Some(out.join("lasers.yaml"));
    }
    let written = RecordingWriter::create(out, &simulation.stated_config()).and_then(|mut writer| {
        let record = |SensorMessage { sensor, message }| match message {
            Message::Packet(packet) => Some(Record::Packet(sensor, packet)),
            Message::Decoded(measurement) => Record::of(sensor, &measurement),
        };
        // The loop's scanner sends no packets, and has no IMU.
        if arguments.scenario != Scenario::Loop {
            simulation.messages().filter_map(record).try_for_each(|record| writer.write(&record))?;
        }
        writer.sync()
    });
    written.map_err(|cause| Error::unwritable(out, cause))?;
    for sweep in two_axis::sweeps(&simulation).take_while(|_| arguments.scenario == Scenario::Loop) {
        OutputFile::put(&out.join(format!("sweeps/{}.pcd", sweep.span.start.0)), |out| write_pcd(out, &sweep.points))?;
    }
    print(format_args!("a simulated recording of {} s written to {}", arguments.seconds, out.display()))
}
