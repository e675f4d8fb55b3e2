//! `loamd inspect`.

use serde_json::json;

use super::options::{Input, InputOptions};
use super::output::print;
use super::progress;
use crate::drivers::Tally;
use crate::drivers::lidar::make::Uncalibrated;
use crate::drivers::tally::Angles;
use crate::error::Result;
use crate::estimation::measurement::{Rig, SensorId, SensorKind};

use crate::formats::recording::findings::SensorFindings;
use crate::formats::recording::playback::{Playback, PlaybackOptions};
use crate::lab::diagnosis::Diagnosis;
use crate::runtime::replay::pass::Pass;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// Prints one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut input = arguments.input.open()?;
    let sensors = input.layout.sensors();
    let options = PlaybackOptions { uncalibrated: Uncalibrated::Count, ..PlaybackOptions::default() };
    let mut problems: Vec<String> = input.layout.undecided.values().cloned().collect();
    // It is tracked as `replay` would track it, since only that shows whether it can be.
    let rig = input.config.choose_rig(&sensors, &[]).unwrap_or_else(|error| {
        problems.extend(input.layout.undecided.keys().all(|id| id.kind.is_aid()).then(|| error.to_string()));
        Rig::default()
    });
    let open = |Input { layout, config, .. }: &Input| {
        Ok((Playback::open(layout, config, &sensors, options)?, rig.clone(), Diagnosis::default()))
    };
    let Pass { replayer, findings, sink: diagnosis } = input.replay(open, progress::bar)?;
    let Input { layout, config, .. } = input;
    // Points that rest on no calibration say nothing of the tracking.
    let is_uncalibrated =
        findings.sensors.values().any(|found| matches!(found.tally.lidar.angles, Angles::Missing { .. }));
    problems.extend(if is_uncalibrated {
        findings.problems()
    } else {
        diagnosis.problems(&layout, &config, &findings, &replayer.estimator)
    });
    if arguments.json {
        let mut report = json!(findings.to_json());
        report["cut_off"] = json!(findings.is_cut_off());
        report["problems"] = json!(problems);
        report["notes"] = json!(layout.offers);
        report["topics"] = layout.topics.iter().map(|topic| json!({"name": topic.name, "type": topic.kind})).collect();
        return print(format_args!("{report:#}"));
    }
    for topic in &layout.topics {
        print(format_args!("topic     {topic}"))?;
    }
    SensorId::reported(sensors).into_iter().try_for_each(|id| describe(id, &findings.of(id)))?;
    layout.offers.iter().try_for_each(|offer| print(format_args!("note      {offer}")))?;
    if findings.is_cut_off() {
        print("note      the last record is cut off, which does no harm")?;
    }
    if problems.is_empty() {
        print("problems  none")?;
    }
    problems.iter().try_for_each(|problem| print(format_args!("problem   {problem}")))
}

fn describe(id: SensorId, found @ SensorFindings { seen, tally, flaws }: &SensorFindings) -> Result<()> {
    let name = id.noun();
    let count = seen.count;
    let seconds = seen.seconds();
    match (id.kind, seen.image_size) {
        (SensorKind::Lidar, _) => {
            print(format_args!("{name:9} {count} sweeps, {} points, {seconds:.1} s", seen.points))?;
            flaws.timing.iter().try_for_each(|timing| print(format_args!("points    {timing}")))?;
            describe_packets(tally)
        }
        (SensorKind::Imu, _) if count > 1 => {
            print(format_args!("{name:9} {count} samples, {:.0} Hz", (count - 1) as f64 / seconds))
        }
        (SensorKind::Camera, Some([width, height])) => {
            print(format_args!("{name:9} {count} frames of {width} × {height}, {seconds:.1} s"))
        }
        (SensorKind::Wheel | SensorKind::Gnss, _) => {
            found.aid_summary(id.kind).map_or(Ok(()), |text| print(format_args!("{:9} {text}", id.kind.key())))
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
