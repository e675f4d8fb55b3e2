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
use crate::math::Time;
use crate::offline::{Replay, Sink};
use crate::output::PoseMessage;
use crate::recording::poses::{self, Poses};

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
}

struct Results {
    mapper: Mapper,
    /// Without their views. They are written at the end, when it is known where the map lies.
    refined: Vec<Refined>,
    stream: OutputFile,
    states: BTreeMap<State, u64>,
}

impl Sink for Results {
    fn refined(&mut self, refined: Refined) -> Result<()> {
        self.mapper.push(&refined)?;
        self.refined.push(Refined { view: None, ..refined });
        Ok(())
    }

    fn published(&mut self, message: &PoseMessage) -> Result<()> {
        *self.states.entry(message.state).or_default() += 1;
        self.stream.write(|out| poses::write_tum(out, Time(message.t_ns), &message.pose()))
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    let ((layout, mut config), out) = (arguments.input.open()?, &arguments.out);
    arguments.map.apply(&mut config);
    let (mut recording, sensors) = arguments.sensors.open(&arguments.input.path, &layout, &config)?;
    let (mapper, stream) =
        (Mapper::new(&config, config.map.file.is_some())?, OutputFile::create(&out.join("stream.tum"))?);
    let (mut results, mut replay) =
        (Results { mapper, refined: Vec::new(), stream, states: BTreeMap::new() }, Replay::new(&config, sensors));
    replay.run(&mut recording, &mut results, progress::bar())?;
    if results.refined.is_empty() {
        return Err(Error::input(
            &arguments.input.path,
            "has no two whole sweeps in a row with enough points to start from. Record for longer",
        ));
    }
    let outcome = results.mapper.finish(0)?;
    let (counters, mut problems) = (replay.estimator.counters, recording.findings.problems());
    problems.extend(counters.problems(sensors));
    if config.map.file.is_some() && outcome.fixes == 0 {
        problems.push("the run was never found in the map, so trajectory.tum is in the odometry's own frame. Check that they overlap".into());
    }
    problems.iter().for_each(|problem| tracing::warn!("{problem}"));

    write_trajectories(out, &config, &results.refined, &outcome)?;
    let summary = json!({
        "version": 1, "poses": results.refined.len(), "stream_states": results.states, "estimator": counters,
        "lidar": recording.findings.lidar, "imu": recording.findings.imu, "camera": recording.findings.camera,
        "map": {"localized": outcome.fixes > 0, "fixes": outcome.fixes, "loops": outcome.loops, "georeference": outcome.georeference},
        "problems": problems,
    });
    OutputFile::put(&out.join("summary.json"), |out| writeln!(out, "{summary:#}"))?;
    results.stream.finish()?;
    super::print(format_args!("{} poses written to {}", results.refined.len(), out.join("trajectory.tum").display()))?;
    outcome.unsaved.map_or(Ok(()), Err)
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
