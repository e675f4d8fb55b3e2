//! `loamd replay`.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::options::{Input, InputOptions, MapOptions, SensorOptions};
use super::output::print;
use super::progress;
use crate::error::{Error, Result};
use crate::estimation::calibration::report::Calibration;
use crate::estimation::mapping::mapper::MapOutcome;
use crate::estimation::mapping::placement::Placement;
use crate::estimation::math::{Pose, Poses, Time};
use crate::estimation::measurement::{SensorId, SensorKind};
use crate::estimation::odometry::{PoseMessage, Refined, State};
use crate::formats::bag::results::ResultsBag;
use crate::formats::config::Config;
use crate::formats::files::OutputFile;
use crate::formats::page::{MAP_POINTS, Page};
use crate::formats::poses::geographic::Route;
use crate::formats::poses::message::json_line;
use crate::formats::poses::trajectory::{read_poses, write_poses, write_tum};
use crate::formats::recording::findings::{Findings, SensorFindings};
use crate::lab::replay::{Output, PLACING_TAKES, Replayed, Request, replay};
use crate::lab::report::{add_fixes, add_trajectory};
use crate::runtime::sinks::mapping::MappedRun;
use crate::runtime::sinks::sink::Sink;
use crate::runtime::supervision::timeline::Timeline;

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
    /// Also writes trajectory.geojson, the best trajectory in hindsight. It needs GNSS fixes or a placed map
    #[arg(long)]
    geojson: bool,
    /// Also writes trajectory.kml, the same for Google Earth
    #[arg(long)]
    kml: bool,
}

/// What is written or gathered while the replay runs. The files take their names only when they are finished.
struct Results {
    timeline: Option<Timeline>,
    bag: Option<ResultsBag>,
    stream: OutputFile,
    lines: Option<OutputFile>,
}

impl Results {
    fn create(arguments @ Arguments { out, .. }: &Arguments) -> Result<Self> {
        Ok(Self {
            timeline: arguments.report.then(Timeline::default),
            bag: arguments.mcap.then(|| ResultsBag::create(&out.join("results.mcap"))).transpose()?,
            stream: OutputFile::create(&out.join("stream.tum"))?,
            lines: arguments.jsonl.then(|| OutputFile::create(&out.join("stream.jsonl"))).transpose()?,
        })
    }
}

impl Sink for Results {
    fn refined(&mut self, refined: &Refined) -> Result<()> {
        self.timeline.iter_mut().try_for_each(|timeline| timeline.refined(refined))?;
        if let (Some(bag), Some(view)) = (&mut self.bag, &refined.view) {
            bag.add_cloud(refined.time, &(refined.levelling * refined.world_from_body), &view.points(1))?;
        }
        Ok(())
    }

    fn calibrated(&mut self, time: Time, calibration: &Calibration) {
        self.timeline.iter_mut().for_each(|timeline| timeline.calibrated(time, calibration));
    }

    fn published(&mut self, message: &PoseMessage) -> Result<()> {
        self.timeline.iter_mut().try_for_each(|timeline| timeline.published(message))?;
        self.bag.iter_mut().try_for_each(|bag| bag.add_pose(message))
    }
}

impl Output for Results {
    fn streamed(&mut self, time: Time, world_from_body: &Pose) -> Result<()> {
        self.stream.write(|out| write_tum(out, time, world_from_body))
    }

    fn placed(&mut self, message: &PoseMessage, placement: &Placement) -> Result<()> {
        self.lines.iter_mut().try_for_each(|lines| {
            let mut message = message.clone();
            placement.place(&mut message);
            lines.write(|out| out.write_all(&json_line(&message)))
        })
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut input = arguments.input.open()?;
    arguments.map.apply(&mut input.config);
    let map_points = if arguments.report { MAP_POINTS } else { 0 };
    let request = Request { without: &arguments.sensors.without, map_points };
    let (replayed, results) = replay(&mut input, &request, || Results::create(&arguments), progress::bar)?;
    let Input { path, layout, config } = input;
    let out = &arguments.out;
    replayed.problems.iter().for_each(|problem| tracing::warn!("{problem}"));
    write_trajectories(out, &config, &replayed)?;

    let Replayed { best, refined, map, findings, diagnosis, problems, summary, .. } = replayed;
    let MappedRun { outcome, preview, unsaved } = map;
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    if let Some(timeline) = results.timeline {
        let mut page = Page::new(&name);
        page.set_points(&preview);
        let truth = layout
            .truth
            .as_deref()
            .and_then(|path| read_poses(path).inspect_err(|error| tracing::warn!("{error}")).ok());
        add_trajectory(&mut page, &best, truth.as_ref());
        describe(&mut page, &findings, &diagnosis.states, &outcome);
        add_fixes(&mut page, &refined, &best, outcome.georeference.as_ref());
        timeline.add_to(&mut page);
        page.problems = problems;
        page.write(&out.join("report.html"))?;
    }
    results.bag.into_iter().try_for_each(|bag| bag.finish())?;
    OutputFile::put(&out.join("summary.json"), |out| writeln!(out, "{summary:#}"))?;
    results.lines.into_iter().chain([results.stream]).try_for_each(OutputFile::finish)?;
    for (id, found) in findings.sensors.iter().filter(|(id, _)| id.kind.is_aid()) {
        found.aid_summary(id.kind).iter().try_for_each(|text| print(format_args!("{}: {text}", id.noun())))?;
    }
    let but = diagnosis.outcome().warning().map_or(String::new(), |warning| format!(", but {warning}"));
    print(format_args!("{} poses written to {}{but}", refined.len(), out.join("trajectory.tum").display()))?;
    let routes = write_routes(&arguments, &path, &name, &best, &outcome);
    unsaved.map_or(routes, Err)
}

fn write_routes(arguments: &Arguments, input: &Path, name: &str, best: &Poses, outcome: &MapOutcome) -> Result<()> {
    if !arguments.geojson && !arguments.kml {
        return Ok(());
    }
    let unplaced = || {
        let cause = "the run could not be placed on the Earth, so no GeoJSON or KML was written";
        Error::input(input, format!("{cause}. {PLACING_TAKES}, or --map with a map that has a place"))
    };
    let route = Route::of(name, best, &outcome.georeference.ok_or_else(unplaced)?);
    if arguments.geojson {
        OutputFile::put(&arguments.out.join("trajectory.geojson"), |out| route.write_geojson(out))?;
    }
    if arguments.kml {
        OutputFile::put(&arguments.out.join("trajectory.kml"), |out| route.write_kml(out))?;
    }
    Ok(())
}

fn describe(page: &mut Page, findings: &Findings, states: &BTreeMap<State, u64>, outcome: &MapOutcome) {
    for id in SensorId::reported(findings.sensors.keys().copied()) {
        let found @ SensorFindings { seen, tally, .. } = &findings.of(id);
        let text = match id.kind {
            SensorKind::Lidar => format!("{}, {} sweeps", tally.lidar.model.unwrap_or("point clouds"), seen.count),
            SensorKind::Imu => format!("{} samples", seen.count),
            SensorKind::Wheel | SensorKind::Gnss => match found.aid_summary(id.kind) {
                Some(text) => text,
                None => continue,
            },
            SensorKind::Camera => format!("{} frames", seen.count),
        };
        page.fact(&id.noun(), text);
    }
    let all: u64 = states.values().sum();
    states.iter().for_each(|(state, count)| {
        page.fact(&state.to_string(), format_args!("{:.1} % of poses", 100.0 * *count as f64 / all as f64))
    });
    page.fact("map", format_args!("{} fixes in a prior map, {} loops closed", outcome.fixes, outcome.loops));
}

fn write_trajectories(out: &Path, config: &Config, Replayed { trajectory, best, map, .. }: &Replayed) -> Result<()> {
    write_poses(&out.join("trajectory.tum"), trajectory)?;
    if config.map.close_loops {
        write_poses(&out.join("closed.tum"), best)?;
    }
    if let Some(georeference) = map.outcome.georeference {
        OutputFile::put(&out.join("geo.csv"), |out| {
            writeln!(out, "seconds,latitude,longitude")?;
            best.times.iter().zip(&best.poses).try_for_each(|(time, pose)| {
                let [north, east] = georeference.locate(&pose.translation.vector).latitude_longitude;
                writeln!(out, "{time},{north:.8},{east:.8}")
            })
        })?;
    }
    Ok(())
}
