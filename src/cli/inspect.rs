//! `loamd inspect`.

use serde_json::json;

use super::options::{Input, InputOptions};
use super::output::print;
use super::progress;
use crate::drivers::Tally;
use crate::drivers::lidar::make::Uncalibrated;
use crate::error::Result;
use crate::estimation::measurement::{Rig, SensorId, SensorKind};
use crate::formats::config::keys::Odometry;
use crate::formats::recording::findings::SensorFindings;
use crate::formats::recording::playback::{Playback, PlaybackOptions};
use crate::runtime::replay::replayer::Replayer;
use crate::runtime::sinks::sink::Sinks;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// Prints one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let Input { layout, mut config, .. } = arguments.input.open()?;
    let sensors = layout.sensors();
    let options = PlaybackOptions { uncalibrated: Uncalibrated::Count, ..PlaybackOptions::default() };
    let mut playback = Playback::open(&layout, &config, &sensors, options)?;
    // The IMU and further lidars are judged against the first. With neither, nothing need be tracked.
    let has_imu = sensors.contains(&SensorId::IMU);
    config.odometry = Odometry::default();
    let judged: Vec<SensorId> = sensors.iter().copied().filter(|id| id.kind != SensorKind::Camera).collect();
    let rig = if has_imu || judged.len() > 1 { config.rig(&judged) } else { Rig::default() };
    let mut replayer = Replayer::new(&config, &rig)?;
    replayer.run(&mut playback, &mut Sinks::new(), progress::bar())?;
    let warnings = config.warnings(&replayer.estimator.calibration()).into_iter().map(|warning| warning.text);
    let findings = playback.findings();
    let undecided = layout.undecided.values().cloned();
    let mut problems: Vec<String> = undecided.chain(findings.problems()).chain(warnings).collect();
    if has_imu && findings.of(SensorId::IMU).seen.count == 0 {
        problems.push("the IMU's data holds no usable sample. Check the driver, and what was recorded".into());
    }
    if arguments.json {
        let mut report = json!(findings.to_json());
        report["cut_off"] = json!(findings.is_cut_off());
        report["problems"] = json!(problems);
        report["topics"] = layout.topics.iter().map(|topic| json!({"name": topic.name, "type": topic.kind})).collect();
        return print(format_args!("{report:#}"));
    }
    for topic in &layout.topics {
        print(format_args!("topic     {topic}"))?;
    }
    SensorId::reported(sensors).into_iter().try_for_each(|id| describe(id, &findings.of(id)))?;
    if findings.is_cut_off() {
        print("note      the last record is cut off, which does no harm")?;
    }
    if problems.is_empty() {
        print("problems  none")?;
    }
    problems.iter().try_for_each(|problem| print(format_args!("problem   {problem}")))
}

fn describe(id: SensorId, SensorFindings { seen, tally, .. }: &SensorFindings) -> Result<()> {
    let name = id.noun();
    let count = seen.count;
    let seconds = seen.seconds();
    match (id.kind, seen.image_size) {
        (SensorKind::Lidar, _) => {
            print(format_args!("{name:9} {count} sweeps, {} points, {seconds:.1} s", seen.points))?;
            describe_packets(tally)
        }
        (SensorKind::Imu, _) if count > 1 => {
            print(format_args!("{name:9} {count} samples, {:.0} Hz", (count - 1) as f64 / seconds))
        }
        (SensorKind::Camera, Some([width, height])) => {
            print(format_args!("{name:9} {count} frames of {width} × {height}, {seconds:.1} s"))
        }
        (SensorKind::Imu | SensorKind::Camera, _) => Ok(()),
    }
}

fn describe_packets(tally @ Tally { lidar, lost, .. }: &Tally) -> Result<()> {
    if let Some(name) = lidar.name() {
        let returns = if lidar.dual_return { "dual" } else { "single" };
        let packets = lidar.packets + lidar.undecoded_packets;
        print(format_args!(
            "packets   {packets} from the {name}, {returns} return, {lost} missing, clock {}",
            tally.clock_state()
        ))?;
    }
    if lidar.imu_samples > 0 {
        print(format_args!("built in  an IMU, with {} samples", lidar.imu_samples))?;
    }
    if let Some(position) = lidar.position {
        let place =
            position.latitude_longitude.map_or("no fix".into(), |[north, east]| format!("at {north:.5}, {east:.5}"));
        let pps = format!("{:?}", position.pps).to_lowercase();
        print(format_args!("position  {} packets, PPS {pps}, {place}", lidar.position_packets))?;
    }
    Ok(())
}
