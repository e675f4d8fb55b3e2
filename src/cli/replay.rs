//! `loamd replay`.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::files::OutputFile;
use super::options::{InputOptions, SensorOptions};
use crate::config::Sensor;
use crate::error::{Error, Result};
use crate::math::{Pose, Time};
use crate::offline::{Replay, Sink};
use crate::output::PoseMessage;
use crate::recording::{Recording, poses};
use crate::sensor::Measurement;

/// Batches of measurements that may be read ahead, each ending with a sweep.
const READ_AHEAD: usize = 2;
const BATCH: usize = 256;
const PROGRESS_STEPS: f64 = 1000.0;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: InputOptions,
    /// The folder for trajectory.tum, stream.tum and summary.json
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    sensors: SensorOptions,
}

struct Files {
    trajectory: OutputFile,
    stream: OutputFile,
    poses: u64,
    states: BTreeMap<crate::estimator::State, u64>,
}

impl Sink for Files {
    fn refined(&mut self, time: Time, pose: &Pose) -> Result<()> {
        self.poses += 1;
        self.trajectory.write(|out| poses::write_tum(out, time, pose))
    }

    fn published(&mut self, message: &PoseMessage) -> Result<()> {
        *self.states.entry(message.state).or_default() += 1;
        self.stream.write(|out| poses::write_tum(out, Time(message.t_ns), &message.pose()))
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    let ((layout, config), without) = (arguments.input.open()?, &arguments.sensors.without);
    arguments.sensors.check(&config)?;
    if layout.lidar.is_none() {
        return Err(Error::input(&arguments.input.path, "has no lidar data. Add lidar.pcap or a sweeps folder"));
    }
    let mut recording = Recording::open(&layout, &config, without)?;
    let create = |name: &str| OutputFile::create(&arguments.out, name);
    let mut files = Files {
        trajectory: create("trajectory.tum")?,
        stream: create("stream.tum")?,
        poses: 0,
        states: BTreeMap::new(),
    };
    let expects_imu = layout.imu.is_some() && !without.contains(&Sensor::Imu);
    let mut replay = Replay::new(&config, expects_imu);
    pump(&mut recording, |measurement| replay.feed(measurement, &mut files))?;
    replay.finish(&mut files)?;
    if files.poses == 0 {
        return Err(Error::input(
            &arguments.input.path,
            "has no two whole sweeps in a row with enough points to start from. Record for longer",
        ));
    }

    let (counters, mut problems) = (replay.estimator.counters, recording.findings.problems());
    problems.extend(counters.problems(expects_imu));
    problems.iter().for_each(|problem| tracing::warn!("{problem}"));
    let summary = json!({
        "version": 1, "poses": files.poses, "stream_states": files.states, "estimator": counters,
        "lidar": recording.findings.lidar, "imu": recording.findings.imu, "problems": problems,
    });
    let mut summary_file = create("summary.json")?;
    summary_file.write(|out| writeln!(out, "{summary:#}"))?;
    [files.trajectory, files.stream, summary_file].into_iter().try_for_each(OutputFile::finish)?;
    super::print(format_args!("{} poses written to {}", files.poses, arguments.out.join("trajectory.tum").display()))
}

/// Reads and decodes on a second thread while `take` works on this one.
fn pump(recording: &mut Recording, mut take: impl FnMut(Measurement) -> Result<()>) -> Result<()> {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3} %, {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar =
        ProgressBar::new(PROGRESS_STEPS as u64).with_style(style).with_finish(indicatif::ProgressFinish::AndClear);
    std::thread::scope(|scope| {
        let (sender, batches) = crossbeam_channel::bounded(READ_AHEAD);
        scope.spawn(move || {
            let mut batch = Vec::new();
            while let Some(read) = recording.read().transpose() {
                let full = !matches!(read, Ok(Measurement::Imu(_))) || batch.len() == BATCH;
                batch.push(read);
                if full && sender.send((std::mem::take(&mut batch), recording.progress())).is_err() {
                    return;
                }
            }
            let _ = sender.send((batch, 1.0));
        });
        batches.into_iter().try_for_each(|(batch, progress)| {
            bar.set_position((progress * PROGRESS_STEPS) as u64);
            batch.into_iter().try_for_each(|read| take(read?))
        })
    })
}
