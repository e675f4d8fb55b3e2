//! What each method matches a sweep to, and what is kept of it.

use super::loam::{Loam, LoamStep};
use super::mapped::Mapped;
use super::steam::Steam;
use crate::estimation::lidar::rings::Rings;
use crate::estimation::lidar::{Match, Matcher, Scan, features, keypoints};
use crate::estimation::local_map::MAX_SLACK_M;
use crate::estimation::math::evidence::Guided;
use crate::estimation::math::robust::RobustCost;
use crate::estimation::math::{Pose, PoseEvidence, Time, Vec3};
use crate::estimation::measurement::Sweep;
use crate::estimation::method::Method;
use crate::estimation::motion::prediction::PredictedPath;
use crate::estimation::odometry::parameters::Parameters;

/// More would mostly be ground close by, where a lidar's calibration errors are densest.
const FEATURES: usize = 2000;
/// A slower scanner sees too little at each instant to hold a free trajectory, so `auto` takes LOAM's linear one.
const SLOW_SWEEP_S: f64 = 0.4;
/// One sweep is a rougher target than a map, so only this share of the usual residuals fit it.
const SWEEP_TO_SWEEP_SHARE: f64 = 0.7;

/// A clone is a snapshot, for a job.
#[derive(Clone)]
pub struct LidarStage {
    method: Method,
    matcher: Matcher,
    body_from_lidar: Pose,
    memory: Memory,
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
    pub found: Option<Match>,
    loam: Option<Box<LoamStep>>,
}

impl Registered {
    /// How well the upright surfaces fit. A right pose gives 0.85 or more, and a wrong one about 0.4.
    pub fn fit(&self) -> f64 {
        let usual = if self.loam.is_some() { SWEEP_TO_SWEEP_SHARE } else { 1.0 };
        self.found.as_ref().map_or(1.0, |found| found.upright.share() / usual)
    }
}

impl LidarStage {
    /// Starts from `first`, placed by `path`.
    pub fn new(parameters: &Parameters, first: &Scan, path: &PredictedPath) -> Self {
        let is_slow = parameters.method == Method::Auto && first.span.seconds() > SLOW_SWEEP_S;
        let method = if is_slow { Method::Loam } else { parameters.method };
        let (cost, sigmas) = match parameters.robust_cost {
            None if method == Method::Loam => (RobustCost::Bisquare, 4.685),
            cost => (cost.unwrap_or(RobustCost::GemanMcclure), 3.0),
        };
        let matcher = Matcher { cost, sigmas, remapping: parameters.remapping, ..Matcher::default() };
        Self { method, matcher, body_from_lidar: first.body_from_lidar, memory: Memory::new(method, first, path) }
    }

    /// Forgets everything but `scan`.
    pub fn start_over(&mut self, scan: &Scan, path: &PredictedPath) {
        self.memory = Memory::new(self.method, scan, path);
    }

    /// Bends `path`, which `guide` holds too, until the sweep fits.
    pub fn register(&self, sweep: &Sweep, mut path: PredictedPath, guide: &[PoseEvidence]) -> Registered {
        let rings = Rings::of(sweep);
        let features = match self.memory {
            Memory::Steam(_) => keypoints::select(sweep, &rings),
            _ => features::extract(&rings, FEATURES),
        };
        let scan = Scan::new(&features, sweep.span, self.body_from_lidar, &path);
        let slack_m = (2.0 * path.sigma_at(rings.median_range_m.into())).min(MAX_SLACK_M);
        let guided = &mut Guided { trajectory: &mut path, earlier: guide };
        let (found, loam) = match &self.memory {
            Memory::Map(mapped) => (Some(self.matcher.register(&scan, &*mapped.map, guided, slack_m)), None),
            Memory::Steam(steam) => (Some(self.matcher.register(&scan, &*steam.locked, guided, slack_m)), None),
            Memory::Loam(loam) => {
                let (found, step) = loam.register(&self.matcher, &rings, &scan, path, slack_m);
                (Some(found), Some(Box::new(step)))
            }
            Memory::Nothing => (None, None),
        };
        Registered { scan, found, loam }
    }

    /// Keeps what later sweeps will be matched to. Returns a further correction of the odometry, if mapping found one.
    pub fn keep(&mut self, registered: Registered, path: &PredictedPath, locked_until: Time) -> Option<Pose> {
        let Registered { scan, found, loam: step } = registered;
        match &mut self.memory {
            Memory::Map(mapped) => mapped.extend(&scan, path, found.is_some_and(|found| found.degeneracy.count == 6)),
            Memory::Steam(steam) => steam.keep(scan, path, locked_until),
            Memory::Loam(loam) => return loam.keep(&scan, *step?),
            Memory::Nothing => {}
        }
        None
    }

    /// What sweeps are matched to, in the odometry's frame.
    pub fn points(&self) -> Vec<Vec3> {
        match &self.memory {
            Memory::Map(mapped) => mapped.map.points(),
            Memory::Steam(steam) => steam.points(),
            Memory::Loam(loam) => loam.points(),
            Memory::Nothing => Vec::new(),
        }
    }

    pub fn voxels(&self) -> usize {
        match &self.memory {
            Memory::Map(mapped) => mapped.map.voxels(),
            Memory::Loam(loam) => loam.mapped.map.voxels(),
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
