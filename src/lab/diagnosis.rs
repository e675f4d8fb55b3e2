//! How a replay went, and why, for `replay` and `inspect` alike. It gives advice only on evidence.

use std::collections::BTreeMap;

use itertools::Itertools;
use serde::Serialize;

use crate::drivers::clouds::cloud::{sample, stride_for};
use crate::error::Result;
use crate::estimation::math::{CLOCK_STEP_S, Time, quantile};
use crate::estimation::measurement::{Measurement, PointBatch, Reading, SensorId, SensorKind, SweepCounter};
use crate::estimation::odometry::{Estimator, PoseMessage, Reason, Refined, State};
use crate::formats::config::Config;
use crate::formats::datasets::layout::Layout;
use crate::formats::recording::findings::Findings;
use crate::runtime::replay::replayer::MAX_SILENCE_S;
use crate::runtime::sinks::sink::Sink;

/// A start takes up to this long, which does not count as lost.
const START_S: f64 = 2.0;
/// A pose whose last second may be off by this much is as good as lost.
const USELESS_BOUND_M: f32 = 1.0;
/// A replay is `lost` if it was for this share of its length, and `degraded` if it was not tracking for the second.
const MUCH_LOST: f64 = 0.2;
const MUCH_DEGRADED: f64 = 0.5;
/// What happened to the sweeps within this time before a restart is taken for its cause.
const CAUSE_S: f64 = 3.0;
const GAP_S: f64 = 0.3;
/// The estimator uses returns between these ranges, and needs about this many in a sweep.
const USABLE_M: std::ops::Range<f32> = 0.5..1000.0;
const ENOUGH_RETURNS: usize = 500;
/// A start takes two whole sweeps, and the first and the last may be partial.
const FEWEST_SWEEPS: u64 = 4;
const SAMPLE: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Tracked,
    Degraded,
    Lost,
}

/// As summary.json has it. The shares are of the recording's length after the start.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Outcome {
    pub verdict: Verdict,
    pub tracking_share: f64,
    pub lost_share: f64,
}

/// Watches a replay.
#[derive(Default)]
pub struct Diagnosis {
    pub states: BTreeMap<State, u64>,

    poses: u64,
    /// The recording's own time, which passes over steps of its clock.
    elapsed_s: f64,
    latest: Option<Time>,
    tracking_s: f64,
    /// With a pose that is of use, if not `tracking`.
    degraded_s: f64,
    last_tick: Option<Time>,
    lidars: BTreeMap<SensorId, Sweeps>,
    trouble: Option<Noted<Trouble>>,
    /// With the trouble that came just before it.
    first_restart: Option<Noted<Option<Trouble>>>,
}

#[derive(Clone, Copy)]
struct Noted<T> {
    what: T,
    elapsed_s: f64,
}

#[derive(Clone, Copy)]
enum Trouble {
    Silence { seconds: f64 },
    StepBack { seconds: f64 },
    FewReturns,
}

/// What one lidar's sweeps have been like.
#[derive(Default)]
struct Sweeps {
    counter: SweepCounter,
    count: u64,
    /// Those with enough usable returns, and those that came no later than the one before.
    rich: u64,
    unordered: u64,
    /// Usable ones, in the sweep so far and in the fullest.
    returns: usize,
    most_returns: usize,
    median_range_m: Option<f32>,
    last_end: Option<Time>,
    last_step_s: f64,
}

impl Sweeps {
    fn note(&mut self, batch: &PointBatch) -> Option<Trouble> {
        let mut ranges = sample(&batch.points, SAMPLE).map(|(_, position)| position.norm()).collect_vec();
        let usable = ranges.iter().filter(|range| USABLE_M.contains(range)).count();
        self.returns += usable * stride_for(batch.points.len() as f64 / SAMPLE as f64);
        self.median_range_m = quantile(&mut ranges, 0.5).or(self.median_range_m);
        if !self.counter.is_ended_by(batch) {
            return None;
        }
        let returns = std::mem::take(&mut self.returns);
        self.count += 1;
        self.rich += u64::from(returns >= ENOUGH_RETURNS);
        self.most_returns = self.most_returns.max(returns);
        let step_s = batch.span.end.since(self.last_end.replace(batch.span.end)?);
        let usual_s = std::mem::replace(&mut self.last_step_s, step_s);
        self.unordered += u64::from(step_s <= 0.0);
        if step_s < 0.0 {
            Some(Trouble::StepBack { seconds: -step_s })
        } else if step_s > GAP_S.max(2.0 * usual_s) && self.count > 2 {
            Some(Trouble::Silence { seconds: step_s - usual_s.max(0.0) })
        } else {
            (returns < ENOUGH_RETURNS).then_some(Trouble::FewReturns)
        }
    }

    fn why_no_start(&self) -> String {
        let Self { count, most_returns, .. } = *self;
        let (near, far) = (USABLE_M.start, USABLE_M.end);
        match self.median_range_m {
            _ if count < FEWEST_SWEEPS => {
                format!("it has only {count} of the {FEWEST_SWEEPS} sweeps that a start may take. Record for longer")
            }
            None => format!("its {count} sweeps hold no returns: every point is zero or not a number"),
            Some(range) if !USABLE_M.contains(&range) => format!(
                "its median range is {range:.3}, and only returns from {near} to {far} m are used. \
                 Either the lidar is covered, or its points are in other units than metres, which lidar.range_scale sets"
            ),
            _ if self.rich == 0 => {
                format!("its fullest sweep has about {most_returns} usable points, and a start takes {ENOUGH_RETURNS}")
            }

            _ if 2 * self.unordered >= count => "the stamps of its sweeps do not advance".into(),
            _ => format!("no two of its {count} sweeps in a row show enough surfaces to be matched"),
        }
    }
}

impl Sink for Diagnosis {
    fn measured(&mut self, reading: &Reading) {
        let is_eye = matches!(reading.measurement, Measurement::Points(_) | Measurement::Frame(_));
        if is_eye {
            let step_s = reading.time().since(self.latest.unwrap_or(reading.time()));
            if !(-CLOCK_STEP_S..0.0).contains(&step_s) {
                self.latest = Some(reading.time());
            }
            self.elapsed_s += if (0.0..MAX_SILENCE_S).contains(&step_s) { step_s } else { 0.0 };
        }
        if let Measurement::Points(batch) = &reading.measurement
            && let Some(what) = self.lidars.entry(reading.sensor).or_default().note(batch)
        {
            self.trouble = Some(Noted { what, elapsed_s: self.elapsed_s });
        }
    }

    fn refined(&mut self, _: &Refined) -> Result<()> {
        self.poses += 1;
        Ok(())
    }

    fn published(&mut self, pose: &PoseMessage) -> Result<()> {
        *self.states.entry(pose.state).or_default() += 1;
        let time = Time(pose.t_ns);
        let step_s = self.last_tick.replace(time).map(|last| time.since(last));
        let step_s = step_s.filter(|step_s| (0.0..=CLOCK_STEP_S).contains(step_s)).unwrap_or(0.0);
        let is_of_use = match pose.reason {
            Some(Reason::Misfit) => false,
            Some(Reason::Unconstrained) if pose.uses(SensorId::GNSS) => true,
            Some(Reason::Unconstrained) => pose.error_bound_m.is_some_and(|bound| bound < USELESS_BOUND_M),
            // These are errors of the stream between sweeps, and the next sweep mends them.
            Some(Reason::SensorUnused | Reason::Extrapolated | Reason::Correcting) | None => true,
        };
        match pose.state {
            State::Tracking => self.tracking_s += step_s,
            State::Degraded if is_of_use => self.degraded_s += step_s,
            State::Degraded | State::Initializing | State::Lost => {}
        }
        if pose.restarts > 0 && self.first_restart.is_none() {
            let trouble = self.trouble.filter(|trouble| self.elapsed_s - trouble.elapsed_s < CAUSE_S);
            self.first_restart = Some(Noted { what: trouble.map(|trouble| trouble.what), elapsed_s: self.elapsed_s });
        }
        Ok(())
    }
}

impl Diagnosis {
    pub fn outcome(&self) -> Outcome {
        let of_use_s = self.tracking_s + self.degraded_s;
        let seconds = (self.elapsed_s - START_S).max(of_use_s);
        let (tracking_share, lost_share) = match self.poses {
            0 => (0.0, 1.0),
            _ if seconds > 0.0 => (self.tracking_s / seconds, 1.0 - of_use_s / seconds),
            _ => (0.0, 0.0),
        };
        let verdict = match lost_share {
            MUCH_LOST.. => Verdict::Lost,
            _ if tracking_share < 1.0 - MUCH_DEGRADED => Verdict::Degraded,
            _ => Verdict::Tracked,
        };
        Outcome { verdict, tracking_share, lost_share }
    }

    /// `None` if there are poses.
    pub fn why_no_poses(&self) -> Option<String> {
        let cause = match self.lidars.values().next() {
            _ if self.poses > 0 => return None,
            Some(sweeps) => sweeps.why_no_start(),
            None => "it holds no sweeps, and no frames that could be tracked".into(),
        };
        Some(format!("tracking never starts: {cause}"))
    }

    /// Of the recording, of the rig, and of the tracking, in that order.
    pub fn problems(
        &self,
        layout: &Layout,
        config: &Config,
        findings: &Findings,
        estimator: &Estimator,
    ) -> Vec<String> {
        let mut problems = layout.remarks.clone();
        problems.extend(findings.problems());
        problems.extend(config.warnings(&estimator.calibration()).into_iter().map(|warning| warning.text));
        if !estimator.rig().has(SensorKind::Lidar) && !estimator.rig().has(SensorKind::Camera) {
            return problems;
        }
        problems.extend(self.of_restarts(estimator.counters.restarts));
        problems.extend(estimator.counters.problems(estimator.rig()));
        problems.extend(self.why_no_poses().or_else(|| self.outcome().warning()));
        problems
    }

    fn of_restarts(&self, restarts: u32) -> Option<String> {
        let when = self.first_restart.map_or(String::new(), |Noted { what, elapsed_s }| {
            let cause = match what {
                Some(Trouble::Silence { seconds }) => format!("after a gap of {seconds:.1} s in the sweeps"),
                Some(Trouble::StepBack { seconds }) => format!("where the lidar's stamps step back by {seconds:.1} s"),
                Some(Trouble::FewReturns) => "when the lidar saw next to nothing".into(),
                None => "when the sweeps stopped fitting the map".into(),
            };
            format!(", first {elapsed_s:.1} s in, {cause}")
        });
        (restarts > 0).then(|| format!("tracking was lost and restarted {restarts} times{when}"))
    }
}

impl Outcome {
    /// `None` unless it was lost.
    pub fn warning(self) -> Option<String> {
        let percent = 100.0 * self.lost_share;
        (self.verdict == Verdict::Lost).then(|| {
            format!(
                "the pose was lost for {percent:.0} % of the recording, counting where it was too degraded to use, \
                 so do not trust the trajectory"
            )
        })
    }
}
