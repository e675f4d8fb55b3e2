//! `loamd inspect`.

use serde_json::json;

use super::options::InputOptions;
use super::{print, progress};
use crate::config::{Odometry, Sensors};
use crate::error::Result;
use crate::offline::Replay;
use crate::recording::Recording;
use crate::rig::Monitor;
use crate::sensor::velodyne::Decoder;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// Prints one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let (layout, mut config) = arguments.input.open()?;
    let decoder = Decoder::new(config.lidar_calibration()?).counting_only();
    let mut recording = Recording::with_decoder(&layout, &config, layout.present(), decoder)?;
    // The IMU is judged against the lidar's own trajectory.
    config.odometry = Odometry::default();
    let mut replay = Replay::new(&config, Sensors { lidar: layout.imu.is_some(), ..Sensors::default() })?;
    let mut monitor = Monitor::new(&config.imu);
    replay.run(&mut recording, &mut monitor, progress::bar())?;
    let findings = &recording.findings;
    let undecided = layout.undecided.iter().map(|(_, cause)| cause.clone());
    let mut problems: Vec<String> = undecided.chain(findings.problems()).chain(monitor.take_problems(true)).collect();
    if layout.imu.is_some() && findings.imu.samples == 0 {
        problems.push("the IMU's data holds no usable sample. Check the driver, and what was recorded".into());
    }
    if arguments.json {
        let mut report = json!(findings);
        report["problems"] = json!(problems);
        report["topics"] = layout.topics.iter().map(|(name, kind)| json!({"name": name, "type": kind})).collect();
        return print(format_args!("{report:#}"));
    }
    layout.topics.iter().try_for_each(|(name, kind)| {
        print(format_args!("topic     {} ({})", name.escape_debug(), kind.escape_debug()))
    })?;
    let lidar = &findings.lidar;
    let packets = &findings.lidar.packets;
    let imu = &findings.imu;
    print(format_args!("lidar     {} sweeps, {} points, {:.1} s", lidar.sweeps, lidar.points, lidar.coverage.seconds))?;
    if let Some(model) = packets.model {
        let returns = if packets.dual_return { "dual" } else { "single" };
        print(format_args!(
            "packets   {} from a {model}, {returns} return, {} missing",
            packets.packets, packets.lost_packets
        ))?;
    }
    if let Some(position) = packets.position {
        let place =
            position.latitude_longitude.map_or("no fix".into(), |[north, east]| format!("at {north:.5}, {east:.5}"));
        print(format_args!(
            "position  {} packets, PPS {}, {place}",
            packets.position_packets,
            format!("{:?}", position.pps).to_lowercase()
        ))?;
    }
    if imu.samples > 1 {
        print(format_args!(
            "IMU       {} samples, {:.0} Hz",
            imu.samples,
            (imu.samples - 1) as f64 / imu.coverage.seconds
        ))?;
    }
    if let Some([width, height]) = findings.camera.size {
        print(format_args!(
            "camera    {} frames of {width} × {height}, {:.1} s",
            findings.camera.frames, findings.camera.coverage.seconds
        ))?;
    }
    if findings.cut_off {
        print("note      the last record is cut off, which does no harm")?;
    }
    if problems.is_empty() {
        print("problems  none")?;
    }
    problems.iter().try_for_each(|problem| print(format_args!("problem   {problem}")))
}
