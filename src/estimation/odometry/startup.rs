//! The start: a quick one from two sweeps, and a review of it after a second.
//!
//! The first sweep is deskewed by a guessed velocity, a guessed gravity and a rig file that is only about right, and
//! all later ones are matched to it. So the first second is solved again with what it has taught, and from each other
//! velocity that was likely. The solution that fits the most places goes on. Residuals would not do, since one lorry
//! that keeps pace gives more of them than all the trees.

use std::sync::Arc;

use super::counters::Counters;
use super::lidar_stage::Registered;
use super::lock::Hold;
use super::matching::{CLEARLY_BETTER, Epoch};
use super::pair::{Hypothesis, Pair, UNSEEN_SPEED_SIGMA};
use super::parameters::Parameters;
use super::refined::Refined;
use super::tracker::Tracker;
use super::visual::Footing;
use crate::estimation::aids::Aids;
use crate::estimation::math::{Span, Time, se3};
use crate::estimation::measurement::{Rig, SensorKind, Sweep};
use crate::estimation::motion::gp::Prior;
use crate::estimation::motion::inertial::{ImuBuffer, ImuKnowledge};
use crate::estimation::motion::prediction::{MotionParameters, Prediction};
use crate::estimation::motion::{Kinematics, Mat12};
use crate::estimation::vision::track::Tracked;

/// The review comes after this long. With an IMU, that must be enough to find gravity.
const INERTIAL_OPENING_S: f64 = 1.0;
const OPENING_S: f64 = 0.4;

/// It is solved again at most so often, and only while that fits this many times more places.
const PASSES: usize = 3;
const GAIN: f64 = 1.03;

/// So many places of a sweep fit or fail to by chance.
const CHANCE_PLACES: f64 = 1.5;
/// A start that the wheels contradict, and that has not won the places' vote, must fit this many times better. Traffic
/// that keeps pace is likelier than wheels that lie.
const CONTRADICTED: f64 = 3.0;

/// The epochs since the start.
pub struct Opening {
    /// `None` with no lidar.
    first: Option<Arc<Sweep>>,
    /// The instant at which the map's frame is the body's.
    pub origin: Time,
    pub epochs: Vec<Epoch>,
    seconds: f64,
}

/// What is known of the sensors when a tracker starts.
#[derive(Clone)]
pub struct Learnt {
    /// `None` while there is no IMU to use.
    pub imu: Option<ImuKnowledge>,
    pub aids: Option<Box<Aids>>,
}

/// All that reviewing an opening takes.
pub struct Review {
    pub rig: Rig,
    pub parameters: Parameters,
    pub imu: ImuBuffer,
    pub learnt: Learnt,
    pub opening: Opening,
    pub frame_period_s: f64,
    pub counters: Counters,
}

/// A tracker that has been through the opening.
pub struct Started {
    pub tracker: Tracker,
    pub refined: Vec<Refined>,
    hypothesis: Hypothesis,
    support: f64,
}

impl Opening {
    fn new(rig: &Rig, first: Option<Arc<Sweep>>, origin: Time) -> Self {
        let seconds = match (rig.has(SensorKind::Imu), &first) {
            (true, _) => INERTIAL_OPENING_S,
            (false, Some(_)) => OPENING_S,
            (false, None) => 0.0,
        };
        Self { first, origin, epochs: Vec::new(), seconds }
    }

    pub fn is_over(&self) -> bool {
        self.epochs.last().is_some_and(|last| last.span.end.since(self.origin) >= self.seconds)
    }
}

/// A tracker whose map holds `first`.
pub fn start(
    rig: &Rig,
    parameters: &Parameters,
    imu: &ImuBuffer,
    learnt: &Learnt,
    [first, second]: [&Arc<Sweep>; 2],
) -> Option<(Tracker, Opening)> {
    let pair = Pair::new(rig, parameters, imu, [first, second])?;
    let mut tracker = pair.start(pair.search(learnt.imu.as_ref()).first_mut()?);
    tracker.aids = learnt.aids.clone();
    Some((tracker, Opening::new(rig, Some(first.clone()), first.span.middle())))
}

/// With no lidar, a tracker whose first keyframe is `frame`, at any velocity.
pub fn start_by_camera(
    rig: &Rig,
    parameters: &Parameters,
    imu: &ImuBuffer,
    learnt: &Learnt,
    frame: &Arc<Tracked>,
) -> (Tracker, Opening) {
    let time = frame.time();
    let mut covariance = Mat12::zeros();
    covariance.fixed_view_mut::<6, 6>(6, 6).copy_from(&se3::isotropic(UNSEEN_SPEED_SIGMA.powi(2), 1.0));
    // Frames come so often that the jerk prior would follow the jitter of their stamps, and overshoot.
    let steady = MotionParameters { prior: Prior::Wnoa, ..parameters.motion };
    let prediction =
        Prediction::new(steady, learnt.imu.clone(), &Kinematics { time, covariance, ..Kinematics::default() });
    let span = Span { start: time, end: time };
    let path = prediction.path(imu, span);
    let mut tracker = Tracker::new(rig, parameters, prediction, None, span);
    tracker.aids = learnt.aids.clone();
    tracker
        .visual
        .iter_mut()
        .for_each(|visual| visual.follow(frame, &path, Footing { by_camera: false, by_lidar: false }));
    (tracker, Opening::new(rig, None, time))
}

impl Review {
    /// `None` if there are no sweeps to solve again.
    pub fn run(&self) -> Option<Started> {
        let second = self.opening.epochs.first()?.sweep.as_ref()?;
        let pair = Pair::new(&self.rig, &self.parameters, &self.imu, [self.opening.first.as_ref()?, second])?;
        let last = self.opening.epochs.iter().rev().find_map(|epoch| epoch.sweep.as_deref())?;
        let better =
            |best: Started, other: Started| if other.support > CLEARLY_BETTER * best.support { other } else { best };
        let attempt = |hypothesis| self.attempt(&pair, hypothesis);
        // The wheels' comes first, and so stands unless another fits clearly better.
        let by_wheels =
            self.opening.epochs.iter().find_map(|epoch| self.learnt.aids.as_ref()?.velocity_by(&epoch.aids));
        let by_wheels = Vec::from_iter(by_wheels.map(|velocity| Hypothesis { velocity, imu: self.learnt.imu.clone() }));
        let mut best =
            [by_wheels, pair.search(self.learnt.imu.as_ref()), pair.search_far(self.learnt.imu.as_ref(), last)]
                .concat()
                .into_iter()
                .map(attempt)
                .reduce(better)?;
        let Some(known) = &self.learnt.imu else { return Some(best) };
        for _ in 0..PASSES {
            let Some(learnt) = best.tracker.prediction.known().filter(|learnt| learnt.is_plausible()) else { break };
            let again = attempt(Hypothesis { imu: Some(learnt.as_guess(known)), ..best.hypothesis });
            let gain = again.support / best.support;
            best = if gain > GAIN.recip() { again } else { best };
            if gain < GAIN {
                break;
            }
        }
        Some(pair.search(None).into_iter().take(1).map(attempt).fold(best, better))
    }

    fn attempt(&self, pair: &Pair, mut hypothesis: Hypothesis) -> Started {
        let mut tracker = pair.start(&mut hypothesis);
        tracker.aids = self.learnt.aids.clone();
        let mut counters = self.counters;
        let mut refined = Vec::new();
        let mut places = [0.0; 2];
        for epoch in &self.opening.epochs {
            let matched = tracker.matching(&self.imu, epoch.clone()).run();
            if let Some(found) = matched.registered.as_ref().and_then(Registered::believed) {
                places.iter_mut().zip(found.upright.places).for_each(|(sum, places)| *sum += places.margin);
            }
            refined.extend(tracker.apply(&self.imu, matched, self.frame_period_s, &mut counters));
            if !tracker.is_sane() {
                places = [f64::MIN; 2];
                break;
            }
        }
        let chance = CHANCE_PLACES * self.opening.epochs.len() as f64;
        let support: f64 = places.iter().map(|places| (places + chance).max(0.0).sqrt()).product();
        let slipped = (counters.slipping_epochs - self.counters.slipping_epochs) as usize;
        let is_contradicted = 2 * slipped > self.opening.epochs.len() && tracker.lock.hold != Hold::Firm;
        let support = if is_contradicted { support / CONTRADICTED } else { support };
        Started { tracker, refined, hypothesis, support }
    }
}
