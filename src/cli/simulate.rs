//! `loamd simulate`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::output::print;
use crate::drivers::lidar::note::Note;
use crate::drivers::lidar::velodyne::Model;
use crate::drivers::lidar::velodyne::calibration::Calibration;
use crate::drivers::{Message, SensorMessage};
use crate::error::{Error, Result};
use crate::formats::cloud::pcd::write_pcd;
use crate::formats::datasets::folder::TRUTH_FILE;
use crate::formats::files::OutputFile;
use crate::formats::log::part::{Record, RecordingWriter, sensor_folder};
use crate::formats::poses::trajectory::write_poses;
use crate::lab::simulator::simulation::MAX_SIMULATED_LIDARS;
use crate::lab::simulator::{Aid, Fault, LidarKind, Scenario, Simulation, two_axis};

#[derive(clap::Args)]
pub struct Arguments {
    scenario: Scenario,
    /// A new or empty folder for the recording
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=3600))]
    seconds: u32,
    /// Another layout and other noise
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Gives the lidar the fixed errors of this unit, which are the same in every scenario and with every seed
    #[arg(long, value_name = "SERIAL")]
    unit: Option<u32>,
    #[command(flatten)]
    lidars: LidarOptions,
    /// Makes a Velodyne a VLP-16, HDL-32E, HDL-64E or VLS-128, and gives an Ouster so many beams
    #[arg(long, value_parser = ["16", "32", "64", "128"])]
    lasers: Option<String>,
    /// Gives a ground vehicle wheel.csv or gnss.csv. Repeat it, or give a list with commas
    #[arg(long, value_delimiter = ',')]
    aid: Vec<Aid>,
    /// What goes wrong. Repeat it, or give a list with commas
    #[arg(long, value_delimiter = ',')]
    fault: Vec<Fault>,
}

#[derive(clap::Args)]
pub struct LidarOptions {
    /// The make of lidar. Repeat it for a second at the rear and a third at the side
    #[arg(long, value_name = "MAKE", value_delimiter = ',', ignore_case = true)]
    lidar: Vec<LidarKind>,
}

impl LidarOptions {
    pub fn fit_to(&self, simulation: Simulation) -> Result<Simulation> {
        if self.lidar.len() > MAX_SIMULATED_LIDARS {
            return Err(Error::Usage(format!(
                "the simulated rig has room for {MAX_SIMULATED_LIDARS} lidars. Give fewer"
            )));
        }
        Ok(simulation.with_lidars(&self.lidar))
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    let is_plain = arguments.fault.is_empty() && arguments.lidars.lidar.is_empty() && arguments.unit.is_none();
    if arguments.scenario == Scenario::Loop && !is_plain {
        return Err(Error::Usage(
            "the loop has its own scanner, with no faults. Leave out --fault, --lidar and --unit, or choose another"
                .into(),
        ));
    }
    if matches!(arguments.scenario, Scenario::Loop | Scenario::Swung) && !arguments.aid.is_empty() {
        return Err(Error::Usage("this scenario has no vehicle. Leave out --aid, or choose another".into()));
    }
    let simulation = Simulation::new(arguments.scenario, arguments.seconds.into(), arguments.seed)
        .with(&arguments.fault)
        .with_aids(&arguments.aid);
    let mut simulation = arguments.lidars.fit_to(simulation)?;
    let lasers = arguments.lasers.and_then(|lasers| lasers.parse().ok());
    simulation.ouster_beams = lasers.unwrap_or(simulation.ouster_beams);
    simulation.unit = arguments.unit;
    let out = &arguments.out;
    simulation.model = match lasers {
        Some(32) => Model::Hdl32e,
        Some(64) => Model::Hdl64e,
        Some(128) => Model::Vls128,
        _ => Model::Vlp16,
    };
    if out.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Error::Usage(format!(
            "{} is not empty, and may hold a recording. Give a new folder",
            out.display()
        )));
    }
    write_poses(&out.join(TRUTH_FILE), &simulation.truth())?;
    let mut config = simulation.stated_config();
    let lidars = [&mut config.lidar].into_iter().chain(config.lidars.values_mut()).zip(&simulation.lidars);
    for (keys, _) in lidars.filter(|(_, kind)| **kind == LidarKind::Velodyne && simulation.model == Model::Hdl64e) {
        // This model has no built-in table, and the simulated one has no corrections.
        OutputFile::put(&out.join("lasers.yaml"), |out| {
            out.write_all(Calibration::flat(Model::Hdl64e).to_yaml().as_bytes())
        })?;
        keys.calibration = Some(out.join("lasers.yaml"));
    }
    let written = RecordingWriter::create(out, &config).and_then(|mut writer| {
        // The loop's scanner sends no packets, and has no IMU.
        if arguments.scenario != Scenario::Loop {
            simulation.messages().try_for_each(|message| save(&mut writer, message))?;
        }
        writer.sync()
    });
    written.map_err(|cause| Error::unwritable(out, cause))?;
    for sweep in two_axis::sweeps(&simulation).take_while(|_| arguments.scenario == Scenario::Loop) {
        OutputFile::put(&out.join(format!("sweeps/{}.pcd", sweep.span.start.0)), |out| write_pcd(out, &sweep.points))?;
    }
    print(format_args!("a simulated recording of {} s written to {}", arguments.seconds, out.display()))
}

/// A lidar's calibration goes beside its packets, as its maker's programs would leave it.
fn save(writer: &mut RecordingWriter, SensorMessage { sensor, message }: SensorMessage) -> io::Result<()> {
    let packet = match message {
        Message::Packet(packet) => packet,
        Message::Decoded(measurement) => {
            return Record::of(sensor, &measurement).map_or(Ok(()), |record| writer.write(&record));
        }
    };
    let Some(Note { calibration, .. }) = Note::read(&packet.payload) else {
        return writer.write(&Record::Packet(sensor, packet));
    };
    let name = if calibration.starts_with('{') { "lidar.json" } else { "lidar.csv" };
    writer.put(sensor_folder(Path::new(""), sensor).join(name), calibration.as_bytes())
}
