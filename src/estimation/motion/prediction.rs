//! The motion model in use: inertial while the IMU covers a sweep, continuous-time otherwise.

use super::filter::{Filter, InertialPath};
use super::gp::{AdaptiveQc, Prior, SlidingWindow};
use super::imu_buffer::{ImuBuffer, MAX_GAP_S};
use super::kinematics::Kinematics;
use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::{Mat6, Pose, PoseEvidence, Span, Time, Trajectory, Twist, TwistSize, Vec3, se3};
use crate::estimation::measurement::{ImuNoise, Sensor};

/// Along a direction that the lidar cannot see, the map is built from the prediction and shares its error. So in
/// each sweep this share of the pose's error there stops being an error against the map. Without that, the first
/// match after a tunnel would seem to confirm the velocity.
pub const MAP_ERROR_SHARE: f64 = 0.3;
/// Evidence is fitted from the prediction, not from the matcher's result, so it takes more than one step.
const ABSORB_STEPS: usize = 2;
/// A correction is a surprise beyond this many standard deviations, plus this many metres and radians, which a mount
/// that is a degree off or a stamp that is a few milliseconds off may explain.
const SURPRISE_SIGMAS: f64 = 5.0;
const SURPRISE: TwistSize = TwistSize { linear: 0.05, angular: 0.008 };
const KNOT_SPACING_S: f64 = 0.1;
/// With adaptive spacing, a knot stays once it is this far or this long from the last (Tang 2018, 2.6).
const ADAPTIVE_SPACING: TwistSize = TwistSize { linear: 4.0, angular: 0.1 };
const ADAPTIVE_SPACING_S: f64 = 0.29;

/// How the body is expected to move where no IMU says how it does.
#[derive(Clone, Copy, Debug)]
pub struct MotionParameters {
    pub prior: Prior,
    /// The diagonal of the prior's power spectral density. With `None` it follows the motion.
    pub qc: Option<Twist>,
    pub knots: KnotSpacing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KnotSpacing {
    /// At least one for each sweep.
    BySweep,
    /// Only as the body moves.
    Adaptive,
}

#[derive(Clone)]
enum Belief {
    Inertial(Box<Filter>),
    Continuous(Box<SlidingWindow>),
}

/// A prediction through a stretch of time.
#[derive(Clone)]
pub enum PredictedPath {
    Inertial(Box<InertialPath>),
    Continuous(Box<SlidingWindow>),
}

#[derive(Clone)]
pub struct Prediction {
    belief: Belief,
    /// The filter as the IMU left it, for its biases and gravity.
    parked: Option<Box<Filter>>,
    /// The filter carried on to the newest sample.
    head: Option<Box<Filter>>,
    imu: Option<Sensor<ImuNoise>>,
    parameters: MotionParameters,
    adaptive_qc: AdaptiveQc,
}

impl Prediction {
    pub fn new(parameters: MotionParameters, imu: Option<Sensor<ImuNoise>>, body: &Kinematics) -> Self {
        Self {
            belief: Belief::Continuous(Box::new(SlidingWindow::new(parameters.prior, body))),
            parked: None,
            head: None,
            imu,
            parameters,
            adaptive_qc: AdaptiveQc::new(parameters.prior),
        }
    }

    pub fn path(&self, imu: &ImuBuffer, span: Span) -> PredictedPath {
        let covered = |from: Time, end: Time| imu.covers(Span { start: from.min(span.start), end });
        let inertial = |filter: Filter| PredictedPath::Inertial(Box::new(InertialPath::new(filter, imu, span)));
        let mut window = match &self.belief {
            Belief::Inertial(filter) if covered(filter.time(), span.end) => return inertial((**filter).clone()),
            Belief::Inertial(filter) => {
                let mut filter = filter.clone();
                if covered(filter.time(), span.start) {
                    filter.advance(imu, span.start);
                }
                Box::new(SlidingWindow::new(self.parameters.prior, &filter.kinematics()))
            }
            Belief::Continuous(window) => window.clone(),
        };
        let spacing_s = self.knot_spacing_s(span);
        let density = self.parameters.qc.unwrap_or_else(|| self.adaptive_qc.density());
        if let Some(sensor) = self.imu.as_ref().filter(|_| covered(span.start, span.end)) {
            window.extend_to(span.start, spacing_s, &density);
            if let Some(filter) = Filter::new(sensor, &window.kinematics(), imu, self.parked.as_deref()) {
                return inertial(filter);
            }
        }
        match self.parameters.knots {
            KnotSpacing::BySweep => window.extend_to(span.end, spacing_s, &density),
            KnotSpacing::Adaptive => window.stretch_to(span.end, &density),
        }
        PredictedPath::Continuous(window)
    }

    /// A knot for each turn of a spinning lidar, and more when the motion is violent or the sweep slow.
    fn knot_spacing_s(&self, span: Span) -> f64 {
        match span.seconds() {
            0.0 => f64::MAX,
            seconds if self.adaptive_qc.is_violent() => (KNOT_SPACING_S / 2.0).max(seconds / 8.0),
            seconds => KNOT_SPACING_S.max(seconds / 4.0),
        }
    }

    /// Takes a finished match as a delayed measurement, and returns the refined path. `open` is what the map does not
    /// hold, and `is_blind` says that no camera holds it either.
    pub fn absorb(
        &mut self,
        imu: &ImuBuffer,
        span: Span,
        evidence: &[PoseEvidence],
        open: &Degeneracy,
        is_blind: bool,
    ) -> PredictedPath {
        let mut path = self.path(imu, span);
        (0..ABSORB_STEPS).for_each(|_| path.fit(evidence));
        let error_kept = Mat6::identity() - open.projector * MAP_ERROR_SHARE;
        let belief = match &path {
            PredictedPath::Inertial(path) => {
                let mut filter = path.corrected();
                filter.reshape_pose_error(&error_kept);
                Belief::Inertial(Box::new(filter))
            }
            PredictedPath::Continuous(window) => {
                let mut window = window.clone();
                window.keep();
                if self.parameters.knots == KnotSpacing::BySweep || needs_knot(&window) {
                    window.forget_before(span.end);
                }
                window.reshape_pose_error(&error_kept);
                window.damping = if is_blind { open.projector.transpose() * open.projector } else { Mat6::zeros() };
                Belief::Continuous(window)
            }
        };
        self.adaptive_qc.observe(span.middle(), &path.pose_at(span.middle()));
        if let (Belief::Inertial(filter), PredictedPath::Continuous(_)) =
            (std::mem::replace(&mut self.belief, belief), &path)
        {
            self.parked = Some(filter);
        }
        self.head = self.filter().cloned().map(Box::new);
        self.follow(imu);
        path
    }

    /// Carries the head on to the newest sample, unless an outage lies between.
    pub fn follow(&mut self, imu: &ImuBuffer) {
        if let (Some(head), Some(newest)) = (&mut self.head, imu.newest())
            && imu.covers(Span { start: head.time(), end: newest.time.max(head.time()) })
        {
            head.advance(imu, newest.time);
        }
    }

    /// The newest that is known.
    pub fn latest(&self) -> Kinematics {
        match &self.belief {
            Belief::Inertial(filter) => self.head.as_ref().unwrap_or(filter).kinematics(),
            Belief::Continuous(window) => window.kinematics(),
        }
    }

    /// The trajectory up to this instant no longer changes.
    pub fn locked_until(&self) -> Time {
        match &self.belief {
            Belief::Inertial(filter) => filter.time(),
            Belief::Continuous(window) => window.start(),
        }
    }

    /// The last sample that `latest` rests on.
    pub fn imu_used_at(&self) -> Option<Time> {
        self.head.as_ref().or(self.parked.as_ref()).map(|filter| filter.time())
    }

    /// Samples before this are no longer needed.
    pub fn needs_imu_from(&self) -> Time {
        self.filter().map_or_else(|| self.latest().time, Filter::time).plus(-MAX_GAP_S)
    }

    fn filter(&self) -> Option<&Filter> {
        match &self.belief {
            Belief::Inertial(filter) => Some(filter),
            Belief::Continuous(_) => None,
        }
    }

    pub fn gravity(&self) -> Option<Vec3> {
        self.filter().map(|filter| filter.offsets.gravity)
    }

    /// The angle by which the map around the sensor has turned since it began, as far as an IMU has shown.
    pub fn bend(&self) -> Vec3 {
        self.filter().or(self.parked.as_deref()).map_or(Vec3::zeros(), |filter| filter.bend)
    }

    /// Drops the filter with all that it has learnt, and trusts its velocity little.
    pub fn forget_imu(&mut self) {
        if let Belief::Inertial(filter) = &self.belief {
            let mut body = Kinematics { acceleration: Twist::zeros(), ..filter.kinematics() };
            body.velocity.fixed_rows_mut::<3>(3).copy_from(&se3::angular(&self.adaptive_qc.velocity()));
            (6..12).for_each(|axis| body.covariance[(axis, axis)] += 1.0);
            self.belief = Belief::Continuous(Box::new(SlidingWindow::new(self.parameters.prior, &body)));
        }
        self.parked = None;
        self.head = None;
    }

    pub fn impose_gravity(&mut self) {
        if let Belief::Inertial(filter) = &mut self.belief {
            filter.impose_gravity();
        }
    }
}

fn needs_knot(window: &SlidingWindow) -> bool {
    let seconds = window.last().time.since(window.start());
    let velocity = window.last().velocity;
    let metres = se3::linear(&velocity).norm() * seconds;
    let radians = se3::angular(&velocity).norm() * seconds;
    metres > ADAPTIVE_SPACING.linear || radians > ADAPTIVE_SPACING.angular || seconds > ADAPTIVE_SPACING_S
}

impl PredictedPath {
    /// Whether the evidence has moved an inertial path farther than a sound IMU could be off.
    pub fn is_surprised(&self, span: Span) -> bool {
        let Self::Inertial(path) = self else { return false };
        let variances = self.predicted_covariance().diagonal();
        let error = path.correction_at(span.end);
        let bound = |first: usize, floor: f64| floor + SURPRISE_SIGMAS * variances.fixed_rows::<3>(first).max().sqrt();
        se3::linear(&error).norm() > bound(0, SURPRISE.linear)
            || se3::angular(&error).norm() > bound(3, SURPRISE.angular)
            || !path.predicted().has_sound_biases()
    }

    /// How far off the prediction may put a point that is `range_m` away: one standard deviation.
    pub fn sigma_at(&self, range_m: f64) -> f64 {
        let variances = self.predicted_covariance().diagonal();
        variances.fixed_rows::<3>(0).max().sqrt() + variances.fixed_rows::<3>(3).max().sqrt() * range_m
    }

    /// Of the body's pose, before any evidence.
    fn predicted_covariance(&self) -> Mat6 {
        match self {
            Self::Inertial(path) => path.predicted().kinematics().pose_covariance(),
            Self::Continuous(window) => window.kinematics().pose_covariance(),
        }
    }
}

impl Trajectory for PredictedPath {
    fn pose_at(&self, time: Time) -> Pose {
        match self {
            Self::Inertial(path) => path.pose_at(time),
            Self::Continuous(window) => window.pose_at(time),
        }
    }

    fn fit(&mut self, evidence: &[PoseEvidence]) {
        match self {
            Self::Inertial(path) => path.fit(evidence),
            Self::Continuous(window) => window.fit(evidence),
        }
    }
}
