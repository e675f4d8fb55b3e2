//! What each method matches a sweep to, and what is kept of it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::fit::{Approach, UsualFit, Verdict};
use super::loam::{Loam, LoamStep};
use super::loam_mapping::{MappedStack, MappingJob};
use super::mapped::Mapped;
use super::prepared::{Part, Prepared};
use super::reference::Reference;
use super::selection::Selection;
use super::steam::Steam;
use crate::estimation::calibration::lidar_filter::{Check, Standing};
use crate::estimation::lidar::companions::Companions;
use crate::estimation::lidar::rings::Rings;

use crate::estimation::lidar::{Feature, Match, Matcher, Scan, features};
use crate::estimation::local_map::MAX_SLACK_M;
use crate::estimation::math::evidence::Guided;
use crate::estimation::math::robust::RobustCost;
use crate::estimation::math::{Pose, PoseEvidence, Span, Time, Trajectory, Vec3};
use crate::estimation::measurement::{Sweep, Vantage};
use crate::estimation::method::Method;
use crate::estimation::motion::prediction::PredictedPath;
use crate::estimation::odometry::parameters::Parameters;

/// More than the first would mostly be ground close by, where a lidar's calibration errors are densest. But among
/// leaves few fit, so enough are taken to leave this many inliers.
const FEATURES: Range<f64> = 2000.0..4000.0;
const INLIERS: f64 = 1100.0;
/// A slower scanner sees too little at each instant to hold a free trajectory, so `auto` takes LOAM's linear one.
const SLOW_SWEEP_S: f64 = 0.4;
/// LOAM's odometry matches to single features, so it needs them denser than a map does.
const LOAM_FEATURES: usize = 8000;

/// A clone is a snapshot, for a job.
#[derive(Clone)]
pub struct LidarStage {
    method: Method,
    selection: Selection,
    matcher: Matcher,
    memory: Memory,
    /// `None` until the first match.
    usual: Option<UsualFit>,
    /// By lidar.
    companions: BTreeMap<usize, Companions>,
    /// `None` until a second lidar has been heard.
    reference: Option<Reference>,
}

/// What another lidar took during the leader's sweep.
#[derive(Clone)]
pub struct Follower {
    pub sweep: Arc<Sweep>,
    pub standing: Standing,
    /// Its mount and its clock are to be checked.
    pub is_due: bool,
}

#[derive(Clone)]
enum Memory {
    Map(Mapped),
    Steam(Steam),
    Loam(Box<Loam>),
    /// The sweeps only give depth to the camera.
    Nothing,
}

/// A sweep's features, and what matching made of them.
pub struct Registered {
    pub scan: Scan,
    /// `None` where there is no scan matching.
    pub found: Option<Match>,
    pub verdict: Verdict,
    pub parts: Vec<Part>,
    /// Some lidar has a mount to be checked.
    needs_reference: bool,
    loam: Option<Box<LoamStep>>,
}

impl Registered {
    /// The match, unless it is wrong.
    pub fn believed(&self) -> Option<&Match> {
        self.found.as_ref().filter(|_| self.verdict != Verdict::Wrong)
    }

    /// How many residuals lie on upright surfaces. Of two poses, the one with more is the likelier.
    pub fn support(&self) -> f64 {
        self.believed().map_or(0.0, |found| found.upright.fitting)
    }
}

impl LidarStage {
    /// Starts from `first`, placed by `path`.
    pub fn new(
        parameters: &Parameters,
        first: &Scan,
        path: &PredictedPath,
        companions: BTreeMap<usize, Companions>,
    ) -> Self {
        let is_slow = parameters.method == Method::Auto && first.span.seconds() > SLOW_SWEEP_S;
        let method = if is_slow { Method::Loam } else { parameters.method };
        let (cost, sigmas) = match parameters.robust_cost {
            None if method == Method::Loam => (RobustCost::Bisquare, 4.685),
            cost => (cost.unwrap_or(RobustCost::GemanMcclure), 3.0),
        };
        let matcher = Matcher { cost, sigmas, remapping: parameters.remapping, ..Matcher::default() };
        Self {
            method,
            selection: Selection::of(parameters.method),
            matcher,
            memory: Memory::new(method, first, path),
            usual: None,
            companions,
            reference: None,
        }
    }

    /// Forgets everything but `scan`.
    pub fn start_over(&mut self, scan: &Scan, path: &PredictedPath) {
        self.memory = Memory::new(self.method, scan, path);
        self.usual = None;
        self.reference = None;
    }

    /// `None` if the sweeps show next to nothing.
    pub fn prepare(&self, sweep: &Sweep, followers: &[Follower]) -> Option<Prepared> {
        let in_use = 1 + followers.iter().filter(|follower| follower.standing == Standing::InUse).count();
        let count = self.usual.map_or(0.0, |usual| INLIERS / usual.inliers).clamp(FEATURES.start, FEATURES.end);
        // Views add less than their number, since they overlap.
        let count = (count / (in_use as f64).sqrt()) as usize;
        let mut parts = Vec::from_iter(self.part_of(sweep, count));
        let mut checked = Vec::new();
        for Follower { sweep, standing, is_due } in followers {
            let is_matched = *standing == Standing::InUse || *standing == Standing::Unchecked && parts.is_empty();
            let Some((part, rings)) = (is_matched || *is_due).then(|| self.part_of(sweep, count)).flatten() else {
                continue;
            };
            checked.extend(is_due.then(|| part.clone()));
            parts.extend(is_matched.then_some((part, rings)));
        }
        parts.sort_by_key(|(part, _)| part.vantage.lidar);
        let (parts, rings): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        Some(Prepared { parts, rings: rings.into_iter().next()?, checked })
    }

    fn part_of(&self, sweep: &Sweep, count: usize) -> Option<(Part, Rings)> {
        let rings = Rings::of(sweep);
        let count = if self.method == Method::Loam { LOAM_FEATURES } else { count };
        let part = self.part_with(sweep.vantage, sweep.span, self.selection.many(sweep, &rings, count));
        (part.features.len() >= features::MIN_FEATURES).then_some((part, rings))
    }

    fn part_with(&self, vantage: Vantage, span: Span, all: Vec<Feature>) -> Part {
        let features = self.companions.get(&vantage.lidar).map_or_else(|| all.clone(), |own| own.without(&all));
        Part { vantage, span, all: all.into(), features: features.into() }
    }

    /// Of the lidars that are due. Unless the first lidar has had its part in `path`, a wrong mount would not show.
    pub fn check(&self, prepared: &Prepared, path: &dyn Trajectory) -> Vec<Check> {
        let Some(reference) = self.reference.as_ref().filter(|_| prepared.parts[0].vantage.lidar == 0) else {
            return Vec::new();
        };
        prepared.checked.iter().map(|part| reference.check(part, path, prepared.rings.median_range_m.into())).collect()
    }

    /// Every point of the first sweep, in the odometry's frame.
    pub fn place_all(&self, prepared: &Prepared, path: &PredictedPath) -> Vec<Vec3> {
        let points: Vec<Feature> = prepared.rings.iter().flatten().map(Feature::from).collect();
        Scan::new(&points, prepared.parts[0].span, prepared.parts[0].vantage.body_from_lidar, path)
            .place(path)
            .iter()
            .map(|placed| placed.in_world)
            .collect()
    }

    /// Bends `path`, which `guide` holds too, until the sweep fits.
    pub fn register(
        &self,
        prepared: &Prepared,
        mut path: PredictedPath,
        guide: &[PoseEvidence],
        approach: Approach,
    ) -> Registered {
        let scan = prepared.scan(&path);
        let slack_m = (2.0 * path.sigma_at(prepared.rings.median_range_m.into())).min(MAX_SLACK_M);

        let (found, loam) = match &self.memory {
            Memory::Map(mapped) => {
                let guided = &mut Guided { trajectory: &mut path, earlier: guide };
                (Some(self.matcher.register(&scan, &*mapped.map, guided, slack_m)), None)
            }
            Memory::Steam(steam) => (Some(steam.register(&self.matcher, &scan, path, slack_m)), None),
            Memory::Loam(loam) => {
                // Of several lidars, the odometry takes the first, and mapping takes all.
                let Part { vantage, span, .. } = prepared.parts[0];
                let few = self.part_with(vantage, span, self.selection.few(&prepared.rings));
                let (found, step) = loam.register(&self.matcher, &few, &scan, path, slack_m);
                (Some(found), Some(Box::new(step)))
            }
            Memory::Nothing => (None, None),
        };
        let judged = found.as_ref().zip(self.usual).map(|(found, usual)| usual.judge(found, approach));
        Registered {
            scan,
            found,
            verdict: judged.unwrap_or(Verdict::Sound),
            parts: prepared.parts.clone(),
            needs_reference: !prepared.checked.is_empty(),
            loam,
        }
    }

    /// Keeps what later sweeps will be matched to.
    pub fn keep(&mut self, registered: Registered, path: &PredictedPath, locked_until: Time) {
        let Registered { scan, found, loam: step, parts, needs_reference, .. } = registered;
        for part @ Part { vantage, span, all, .. } in &parts {
            let middle = span.middle();
            self.companions.entry(vantage.lidar).or_default().learn(
                all,
                middle,
                path.pose_at(middle) * vantage.body_from_lidar,
            );
            match &mut self.reference {
                _ if vantage.lidar > 0 => {}
                Some(reference) => reference.extend(part, path),
                None => self.reference = needs_reference.then(|| Reference::new(part, path)),
            }
        }
        found.iter().for_each(|found| self.usual.get_or_insert(UsualFit::of(found)).follow(found));
        match &mut self.memory {
            Memory::Map(mapped) => mapped.extend(&scan, path, found.is_some_and(|found| found.degeneracy.count == 6)),
            Memory::Steam(steam) => steam.keep(scan, path, locked_until),
            Memory::Loam(loam) => step.into_iter().for_each(|step| loam.keep(*step)),
            Memory::Nothing => {}
        }
    }

    /// Keeps of a growing sweep what the next recursion starts from.
    pub fn recur(&mut self, registered: &Registered) {
        if let (Memory::Loam(loam), Some(step)) = (&mut self.memory, &registered.loam) {
            loam.recur(step);
        }
    }

    /// LOAM's next stack, if it is due.
    pub fn mapping_job(&mut self) -> Option<MappingJob> {
        let Memory::Loam(loam) = &mut self.memory else { return None };
        loam.mapping.job(self.matcher)
    }

    /// Returns mapping's correction of the odometry, unless its map has been given up since.
    pub fn take_mapped(&mut self, stack: MappedStack) -> Option<Pose> {
        let Memory::Loam(loam) = &mut self.memory else { return None };
        loam.mapping.take(stack)
    }

    /// What sweeps are matched to, in the odometry's frame.
    pub fn points(&self) -> Vec<Vec3> {
        match &self.memory {
            Memory::Map(mapped) => mapped.map.points(),
            Memory::Steam(steam) => steam.points(),
            Memory::Loam(loam) => loam.mapping.points(),
            Memory::Nothing => Vec::new(),
        }
    }

    pub fn voxels(&self) -> usize {
        match &self.memory {
            Memory::Map(mapped) => mapped.map.voxels(),
            Memory::Loam(loam) => loam.mapping.voxels(),
            Memory::Steam(_) | Memory::Nothing => 0,
        }
    }
}

impl Memory {
    fn new(method: Method, first: &Scan, path: &PredictedPath) -> Self {
        match method {
            Method::Auto | Method::Vloam => Self::Map(Mapped::new(first, path)),
            Method::Steam => Self::Steam(Steam::new(first, path)),
            Method::Loam => Self::Loam(Box::new(Loam::new(first, path))),
            Method::Demo => Self::Nothing,
        }
    }
}
