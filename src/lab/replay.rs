//! A replay and what comes of it, for the command and for Python alike: trajectories, the map, and a summary.

use serde_json::{Value, json};

use super::diagnosis::Diagnosis;
use crate::error::{Error, Result};
use crate::estimation::calibration::report::Calibration;
use crate::estimation::mapping::corrections::Corrections;
use crate::estimation::mapping::mapper::MapOutcome;
use crate::estimation::mapping::placement::Placement;
use crate::estimation::math::{Pose, Poses, Time};
use crate::estimation::measurement::{Reading, SensorKind};
use crate::estimation::odometry::{PoseMessage, Refined, State};
use crate::formats::recording::findings::Findings;
use crate::runtime::replay::input::Input;
use crate::runtime::replay::pass::Pass;
use crate::runtime::sinks::mapping::{Keep, MappedRun, Mapping};
use crate::runtime::sinks::sink::Sink;

pub const PLACING_TAKES: &str = "That takes GNSS fixes that agree with the track along some 40 m";

pub struct Request<'a> {
    pub without: &'a [SensorKind],
    /// About the most points that the sample of the map may have.
    pub map_points: usize,
}

/// What the caller keeps while a replay runs. An error from it ends the replay.
pub trait Output: Sink {
    /// Each pose that a controller would have had.
    fn streamed(&mut self, time: Time, world_from_body: &Pose) -> Result<()>;

    /// Each published pose, with what would place it in the map.
    fn placed(&mut self, _: &PoseMessage, _: &Placement) -> Result<()> {
        Ok(())
    }
}

pub struct Replayed {
    /// The refined poses. They are in the prior map if the run was found in it, and never loop-closed.
    pub trajectory: Poses,
    /// The best trajectory in hindsight. The map is in its frame.
    pub best: Poses,
    /// Without their views.
    pub refined: Vec<Refined>,
    pub map: MappedRun,
    pub findings: Findings,
    pub diagnosis: Diagnosis,
    pub problems: Vec<String>,
    /// As summary.json has it.
    pub summary: Value,
}

struct Gathered<O> {
    mapping: Mapping,
    diagnosis: Diagnosis,
    /// They are placed at the end, when it is known where the map lies.
    refined: Vec<Refined>,
    output: O,
}

impl<O: Output> Sink for Gathered<O> {
    fn measured(&mut self, reading: &Reading) {
        self.mapping.measured(reading);
        self.diagnosis.measured(reading);
        self.output.measured(reading);
    }

    fn refined(&mut self, refined: &Refined) -> Result<()> {
        self.mapping.refined(refined)?;
        self.diagnosis.refined(refined)?;
        self.refined.push(refined.without_view());
        self.output.refined(refined)
    }

    fn calibrated(&mut self, time: Time, calibration: &Calibration) {
        self.output.calibrated(time, calibration);
    }

    fn published(&mut self, message: &PoseMessage) -> Result<()> {
        self.diagnosis.published(message)?;
        self.output.published(message)?;
        self.output.placed(message, &self.mapping.mapper.placement)?;
        // Until then the world is not level, and no controller would steer by it.
        if message.state == State::Initializing {
            return Ok(());
        }
        self.output.streamed(Time(message.t_ns), &message.pose())
    }
}

/// An error if it gives no poses. There may be two passes, and each has a new `output` and a new `progress`.
pub fn replay<O: Output, P: Fn(f64)>(
    input: &mut Input,
    request: &Request,
    output: impl Fn() -> Result<O>,
    progress: impl Fn() -> P,
) -> Result<(Replayed, O)> {
    let open = |input @ Input { config, .. }: &Input| {
        let (playback, rig) = input.playback(request.without)?;
        let keep = if config.map.file.is_some() || request.map_points > 0 { Keep::WholeRun } else { Keep::Path };
        let mapping = Mapping::open(config, &rig, keep)?;
        let gathered = Gathered { mapping, diagnosis: Diagnosis::default(), refined: Vec::new(), output: output()? };
        Ok((playback, rig, gathered))
    };
    let Pass { replayer, findings, sink } = input.replay(open, progress)?;
    let Gathered { mapping, diagnosis, refined, output } = sink;
    let Input { path, layout, config } = input;
    let mut problems = diagnosis.problems(layout, config, &findings, &replayer.estimator);
    if let Some(cause) = diagnosis.why_no_poses() {
        problems.iter().filter(|problem| **problem != cause).for_each(|problem| tracing::warn!("{problem}"));
        return Err(Error::input(path, cause));
    }
    let map = mapping.finish(request.map_points)?;
    let outcome = &map.outcome;
    let is_localized = outcome.fixes > 0;
    if config.map.file.is_some() && !is_localized {
        problems.push("the run was never found in the map, so trajectory.tum is in the odometry's own frame".into());
    }
    if outcome.georeference.is_none() && refined.iter().any(|one| !one.fixes.is_empty()) {
        problems.push(format!("the fixes did not place the run on the Earth. {PLACING_TAKES}"));
    }

    let mut summary = json!({
        "version": 1, "poses": refined.len(), "outcome": diagnosis.outcome(),
        "stream_states": diagnosis.states, "estimator": replayer.estimator.counters,
        "map": {"localized": is_localized, "fixes": outcome.fixes, "loops": outcome.loops, "georeference": outcome.georeference},
        "calibration": config.found_json(&replayer.estimator.calibration()), "problems": problems,
    });
    for (id, found) in findings.to_json() {
        summary[id] = found;
    }
    let is_corrected = is_localized || outcome.loops > 0 || outcome.is_adjusted;
    let trajectory = place(&refined, outcome, is_localized.then_some(&outcome.open));
    let best = place(&refined, outcome, is_corrected.then_some(&outcome.closed));
    Ok((Replayed { trajectory, best, refined, map, findings, diagnosis, problems, summary }, output))
}

/// With no `corrections`, the poses are only levelled.
fn place(refined: &[Refined], outcome: &MapOutcome, corrections: Option<&Corrections>) -> Poses {
    let map_from_body = |one: &Refined| match corrections {
        Some(corrections) => corrections.map_from_world(one.time, one.restarts) * one.world_from_body,
        None => outcome.open.levelling * one.world_from_body,
    };
    Poses { times: refined.iter().map(|one| one.time).collect(), poses: refined.iter().map(map_from_body).collect() }
}
