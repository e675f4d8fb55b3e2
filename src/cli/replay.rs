//! `loamd replay`.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::options::{InputOptions, MapOptions, SensorOptions};
use super::progress;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::estimator::{Refined, State};
use crate::files::OutputFile;
use crate::mapping::{Mapper, Outcome};
use crate::math::{Pose, Poses, Time};
use crate::offline::{Replay, Sink};
use crate::output::PoseMessage;
use crate::recording::Findings;
use crate::recording::bag::results::ResultsBag;
use crate::recording::poses;
use crate::report::timeline::Timeline;
use crate::report::{MAP_POINTS, Page};
use crate::rig::Monitor;
use crate::sensor::Measurement;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// The folder for trajectory.tum, stream.tum and summary.json
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    sensors: SensorOptions,
    #[command(flatten)]
    map: MapOptions,
    /// Also writes report.html
    #[arg(long)]
    report: bool,
    /// Also writes results.mcap, with ROS 2 Odometry, TF and PointCloud2 messages
    #[arg(long)]
    mcap: bool,
    /// Also writes stream.jsonl, with every pose as the daemon would have published it
    #[arg(long)]
    jsonl: bool,
}

struct Results {
    mapper: Mapper,
    monitor: Monitor,
    timeline: Option<Timeline>,
    /// With the lidar's mount.
    bag: Option<(ResultsBag, Pose)>,
    /// Without their views. They are written at the end, when it is known where the map lies.
    refined: Vec<Refined>,
    stream: OutputFile,
    lines: Option<OutputFile>,
    states: BTreeMap<State, u64>,
}

impl Sink for Results {
    fn refined(&mut self, refined: Refined) -> Result<()> {
        self.mapper.push(&refined)?;
        self.monitor.pose(&refined);
        self.timeline.iter_mut().for_each(|timeline| timeline.refined(refined.time));
        if let (Some((bag, body_from_lidar)), Some(view)) = (&mut self.bag, &refined.view) {
            bag.add_cloud(refined.time, &refined.world_from_body, &view.points(*body_from_lidar, 1))?;
        }
        self.refined.push(Refined { view: None, ..refined });
        Ok(())
    }

    fn measured(&mut self, measurement: &Measurement) {
        self.monitor.measured(measurement);
    }

    fn published(&mut self, message: &PoseMessage) -> Result<()> {
        self.timeline.iter_mut().for_each(|timeline| timeline.published(message));
        self.bag.iter_mut().try_for_each(|(bag, _)| bag.add_pose(message))?;
        self.lines.iter_mut().try_for_each(|lines| {
            let mut message = message.clone();
            self.mapper.placement.place(&mut message);
            lines.write(|out| out.write_all(&message.to_json_line()))
        })?;
        *self.states.entry(message.state).or_default() += 1;
        self.stream.write(|out| poses::write_tum(out, Time(message.t_ns), &message.pose()))
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    let (layout, mut config) = arguments.input.open()?;
    let out = &arguments.out;
    arguments.map.apply(&mut config);
    let (mut recording, sensors) = arguments.sensors.open(&arguments.input.path, &layout, &config)?;
    let mut replay = Replay::new(&config, sensors)?;
    let bag = arguments.mcap.then(|| ResultsBag::create(&out.join("results.mcap"))).transpose()?;
    let mut results = Results {
        mapper: Mapper::new(&config, config.map.file.is_some() || arguments.report)?,
        monitor: Monitor::new(&config.imu),
        timeline: arguments.report.then(Timeline::default),
        bag: bag.map(|bag| (bag, config.lidar.mount.body_from_sensor())),
        refined: Vec::new(),
        stream: OutputFile::create(&out.join("stream.tum"))?,
        lines: arguments.jsonl.then(|| OutputFile::create(&out.join("stream.jsonl"))).transpose()?,
        states: BTreeMap::new(),
    };
    replay.run(&mut recording, &mut results, progress::bar())?;
    if results.refined.is_empty() {
        return Err(Error::input(
            &arguments.input.path,
            "has no two whole sweeps in a row with enough points to start from. Record for longer",
        ));
    }
    let outcome = results.mapper.finish(if arguments.report { MAP_POINTS } else { 0 })?;
    let counters = replay.estimator.counters;
    let mut problems = recording.findings.problems();
    problems.extend(results.monitor.take_problems(true).into_iter().chain(counters.problems(sensors)));
    if config.map.file.is_some() && outcome.fixes == 0 {
        problems.push("the run was never found in the map, so trajectory.tum is in the odometry's own frame. Check that they overlap".into());
    }
    problems.iter().for_each(|problem| tracing::warn!("{problem}"));

    let trajectory = write_trajectories(out, &config, &results.refined, &outcome)?;
    if let Some(timeline) = results.timeline {
        let mut page = Page::new(arguments.input.path.file_name().unwrap_or_default().display());
        page.set_points(&outcome.preview);
        let truth = layout
            .truth
            .as_deref()
            .and_then(|path| Poses::read(path).inspect_err(|error| tracing::warn!("{error}")).ok());
        page.set_trajectory(&trajectory, truth.as_ref());
        describe(&mut page, &recording.findings, &results.states, &outcome);
        timeline.add_to(&mut page);
        page.problems.clone_from(&problems);
        page.write(&out.join("report.html"))?;
    }
    results.bag.into_iter().try_for_each(|(bag, _)| bag.finish())?;
    let summary = json!({
        "version": 1, "poses": results.refined.len(), "stream_states": results.states, "estimator": counters,
        "lidar": recording.findings.lidar, "imu": recording.findings.imu, "camera": recording.findings.camera,
        "map": {"localized": outcome.fixes > 0, "fixes": outcome.fixes, "loops": outcome.loops, "georeference": outcome.georeference},
        "problems": problems,
    });
    OutputFile::put(&out.join("summary.json"), |out| writeln!(out, "{summary:#}"))?;
    results.lines.into_iter().chain([results.stream]).try_for_each(OutputFile::finish)?;
    super::print(format_args!("{} poses written to {}", results.refined.len(), out.join("trajectory.tum").display()))?;
    outcome.unsaved.map_or(Ok(()), Err)
}

fn describe(page: &mut Page, findings: &Findings, states: &BTreeMap<State, u64>, outcome: &Outcome) {
    page.fact(
        "lidar",
        format_args!("{}, {} sweeps", findings.lidar.packets.model.unwrap_or("point clouds"), findings.lidar.sweeps),
    );
    page.fact("IMU", format_args!("{} samples", findings.imu.samples));
    page.fact("camera", format_args!("{} frames", findings.camera.frames));
    let all: u64 = states.values().sum();
    states.iter().for_each(|(state, count)| {
        page.fact(&state.to_string(), format_args!("{:.1} % of poses", 100.0 * *count as f64 / all as f64))
    });
    page.fact("map", format_args!("{} fixes in a prior map, {} loops closed", outcome.fixes, outcome.loops));
}

fn write_trajectories(out: &Path, config: &Config, refined: &[Refined], outcome: &Outcome) -> Result<Poses> {
    let placed = |with_loops: bool| {
        // With nothing to place them by, poses stay as they are to the last bit.
        let is_placed = outcome.fixes > 0 || (with_loops && outcome.loops > 0);
        let place = |one: &Refined| {
            if is_placed {
                outcome.map_from_world(one.time, one.restarts, with_loops) * one.world_from_body
            } else {
                one.world_from_body
            }
        };
        Poses { times: refined.iter().map(|one| one.time).collect(), poses: refined.iter().map(place).collect() }
    };
    placed(false).write(&out.join("trajectory.tum"))?;
    let best = placed(true);
    if config.map.close_loops {
        best.write(&out.join("closed.tum"))?;
    }
    if let Some(georeference) = outcome.georeference {
        OutputFile::put(&out.join("geo.csv"), |out| {
            writeln!(out, "seconds,latitude,longitude")?;
            best.times.iter().zip(&best.poses).try_for_each(|(time, pose)| {
                let [north, east] = georeference.locate(&pose.translation.vector);
                writeln!(out, "{time},{north:.8},{east:.8}")
            })
        })?;
    }
    Ok(best)
}
