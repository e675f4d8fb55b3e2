//! The motion model in use: inertial while the IMU covers a sweep, continuous-time otherwise.

use super::gp::{AdaptiveQc, Prior, SlidingWindow};
use super::inertial::{Filter, Head, ImuBuffer, ImuKnowledge, InertialPath};
use super::kinematics::Kinematics;
use super::roughness::RoughnessMeter;
use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::{
    CERTAIN_SIGMAS, Mat6, Pose, PoseEvidence, Span, Time, TimedPose, Trajectory, Twist, TwistSize, Vec3, se3,
};

/// Along a direction that the lidar cannot see, the map is built from the prediction and shares its error. So in
/// each sweep this share of the pose's error there stops being an error against the map. Without that, the first
/// match after a tunnel would seem to confirm the velocity.
pub const MAP_ERROR_SHARE: f64 = 0.3;
/// Along the others, each voxel's mean follows the sweeps that go into it, by about this share.
const HELD_ERROR_SHARE: f64 = 0.1;
/// An IMU alone carries the pose for this long. Then it would be farther off than a guess that comes to rest.
pub const INERTIAL_COAST_S: f64 = 10.0;
/// From a velocity that is this uncertain, in m/s, features no longer find their own surfaces.
pub const ADRIFT_SIGMA: f64 = 0.5;
/// Sweeps that follow each other at 10 Hz are never farther apart, even if each is one instant.
const GAP_S: f64 = 0.13;
/// On real lidars, the rates within one sweep have about this many times the variance that its evidence claims.
const SKEW_EXCESS: f64 = 10.0;
const KNOT_SPACING_S: f64 = 0.1;
/// With adaptive spacing, a knot stays once it is this far or this long from the last (Tang 2018, 2.6).
const ADAPTIVE_SPACING: TwistSize = TwistSize { linear: 4.0, angular: 0.1 };
const ADAPTIVE_SPACING_S: f64 = 0.29;
/// So many states are then solved at once (Tang 2018, 2.4).
const UNLOCKED_STATES: usize = 2;
/// Evidence ahead of its epoch is taken only if it is later than the last by this much.
const LEAST_INTERIM_S: f64 = 2e-3;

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
    /// At least one for each sweep, which is locked as soon as it is matched.
    BySweep,
    /// Only as the body moves, in a window of several that are unlocked.
    Adaptive,
}

#[derive(Clone)]
pub(super) enum Belief {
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
    pub(super) belief: Belief,
    /// What the next filter starts from. `None` while there is no IMU to use.
    imu: Option<Box<ImuKnowledge>>,
    pub(super) head: Option<Box<Head>>,
    parameters: MotionParameters,
    adaptive_qc: AdaptiveQc,
    meter: RoughnessMeter,
    /// At the end of the last epoch that gave any evidence.
    measured: TimedPose,
    /// That time, or a later one at which an aid was believed.
    pub(super) held_at: Time,
}

/// What the evidence of an epoch has made of the prediction.
pub struct Absorbed {
    pub path: PredictedPath,
    /// At the epoch's end.
    pub body: Kinematics,
    /// By how much the pose there has moved.
    pub correction: Twist,
    /// If the epoch ends a time for which there is no pose, the standard deviation that the prediction had.
    pub gap_sigma: Option<TwistSize>,
    /// The error that the map has taken over from the pose, as a multiple of what the pose has kept. `None` if there
    /// was nothing to carry the motion model to the epoch's end.
    pub taken_over: Option<Mat6>,
}

impl Prediction {
    pub fn new(parameters: MotionParameters, imu: Option<ImuKnowledge>, body: &Kinematics) -> Self {
        let meter = RoughnessMeter::new(&body.velocity);
        Self {
            belief: Belief::Continuous(Box::new(SlidingWindow::new(
                parameters.prior,
                &Kinematics { roughness: meter.roughness, ..body.clone() },
            ))),
            imu: imu.map(Box::new),
            head: None,
            parameters,
            adaptive_qc: AdaptiveQc::new(parameters.prior),
            meter,
            measured: TimedPose { time: body.time, pose: body.world_from_body },
            held_at: body.time,
        }
    }

    pub fn path(&self, imu: &ImuBuffer, span: Span) -> PredictedPath {
        let inertial = |filter: Filter| PredictedPath::Inertial(Box::new(InertialPath::new(filter, imu, span)));
        let can_carry = span.start.since(self.held_at) < INERTIAL_COAST_S;
        let mut window = match &self.belief {
            Belief::Inertial(filter)
                if can_carry && filter.known.covers(imu, Span { start: filter.time().min(span.start), ..span }) =>
            {
                return inertial((**filter).clone());
            }
            Belief::Continuous(window) if span.start.since(window.last().time) < GAP_S => window.clone(),
            _ => Box::new(SlidingWindow::new(
                self.parameters.prior,
                &self.coasted(imu, span.start.min(span.end.plus(-KNOT_SPACING_S / 2.0))),
            )),
        };
        let spacing_s = self.knot_spacing_s(span);
        let density = self.parameters.qc.unwrap_or_else(|| self.adaptive_qc.density());
        if let Some(known) = self.imu_knowledge().filter(|known| known.covers(imu, span)) {
            window.extend_to(span.start, spacing_s, &density);
            if let Some(filter) = Filter::new(known, &window.kinematics(), imu) {
                return inertial(filter);
            }
        }
        match self.parameters.knots {
            KnotSpacing::BySweep => window.extend_to(span.end, spacing_s, &density),
            KnotSpacing::Adaptive if last_knot_stays(&window) => window.extend_to(span.end, f64::MAX, &density),
            KnotSpacing::Adaptive => window.stretch_to(span.end, &density),
        }
        PredictedPath::Continuous(window)
    }

    /// The body at `time`: by the IMU as far as that has carried it, and with decaying rates from there.
    fn coasted(&self, imu: &ImuBuffer, time: Time) -> Kinematics {
        let mut body = self.latest();
        if let Belief::Inertial(filter) = &self.belief
            && body.time > time
        {
            let mut filter = filter.clone();
            filter.advance(imu, time);
            body = Kinematics { roughness: body.roughness, ..filter.kinematics(imu, filter.time()) };
        }
        if let (Belief::Continuous(_), Some(mean)) = (&self.belief, self.meter.velocity) {
            // The rates at the end of a sweep are fresh, but take the blame for any skew of the lidar's.
            let stale = self.meter.velocity_variance();
            let fresh = stale.component_div(&(stale + body.velocity_covariance().diagonal() * SKEW_EXCESS));
            body.velocity = mean + (body.velocity - mean).component_mul(&fresh);
            body.acceleration.component_mul_assign(&fresh.component_mul(&fresh));
        }
        body.coasted(time.max(body.time))
    }

    /// A knot for each turn of a spinning lidar, and more when the motion is violent or the sweep slow.
    fn knot_spacing_s(&self, span: Span) -> f64 {
        match span.seconds() {
            0.0 => f64::MAX,
            seconds if self.adaptive_qc.is_violent() => (KNOT_SPACING_S / 2.0).max(seconds / 8.0),
            seconds => KNOT_SPACING_S.max(seconds / 4.0),
        }
    }

    /// Takes a finished match as a delayed measurement, and refines the path. `open` is what the map does not
    /// hold, and `unmeasured` what no camera holds either.
    pub fn absorb(
        &mut self,
        imu: &ImuBuffer,
        span: Span,
        evidence: &[PoseEvidence],
        open: &Degeneracy,
        unmeasured: &Degeneracy,
    ) -> Absorbed {
        let mut path = self.path(imu, span);
        let gap_sigma = (span.start.since(self.settled(imu).time) > GAP_S).then(|| path.sigma());
        let predicted = path.pose_at(span.end);
        let unfitted = if let PredictedPath::Continuous(window) = &path { Some(window.kinematics()) } else { None };
        // A match that lagged may be of earlier sweeps that the window has left since.
        let is_covered = |one: &&PoseEvidence| one.time >= span.start || path.reaches_back_to(one.time);
        let covered: Vec<PoseEvidence> = evidence.iter().filter(is_covered).cloned().collect();
        path.settle(&covered, span.middle());
        if let (PredictedPath::Continuous(window), Some(unfitted)) = (&mut path, unfitted) {
            window.narrow_cross(&unfitted.covariance);
        }
        if unmeasured.count < 6 {
            self.measured = TimedPose { time: span.end, pose: path.pose_at(span.end) };
            self.held_at = span.end;
            self.adaptive_qc.observe(span.middle(), &path.pose_at(span.middle()));
            self.meter.observe(TimedPose { time: span.middle(), pose: path.pose_at(span.middle()) });
        }
        let error_kept =
            (Mat6::identity() - open.projector * MAP_ERROR_SHARE) * se3::isotropic(1.0 - HELD_ERROR_SHARE, 1.0);
        match &path {
            PredictedPath::Inertial(_) if span.start.since(self.held_at) >= INERTIAL_COAST_S => {}
            PredictedPath::Inertial(path) => {
                let mut filter = path.corrected();
                filter.reshape_pose_error(&error_kept);
                self.go_on_from(filter, imu);
            }
            // With nothing to hold it, the trajectory would run on as its prior has it.
            PredictedPath::Continuous(_) if unmeasured.count == 6 => {}
            PredictedPath::Continuous(window) => {
                let mut window = window.clone();
                window.keep();
                match self.parameters.knots {
                    // Along an open direction there is nothing to match again, and an aid can correct only one knot.
                    KnotSpacing::Adaptive if unmeasured.count == 0 && last_knot_stays(&window) => {
                        window.forget_before(window.knot_time_back(UNLOCKED_STATES - 1));
                    }
                    KnotSpacing::Adaptive if !last_knot_stays(&window) => {}
                    _ => window.forget_before(span.end),
                }
                window.reshape_pose_error(&error_kept);
                window.damping = unmeasured.projector.transpose() * unmeasured.projector;
                self.imu = self.imu_knowledge().map(Box::new);
                self.head = None;
                self.belief = Belief::Continuous(window);
            }
        }
        let body = self.settled(imu);
        let is_carried = body.time >= span.middle();
        Absorbed {
            correction: se3::between(&predicted, &path.pose_at(span.end)),
            path,
            body: if is_carried { body } else { body.coasted(span.end) },
            gap_sigma,
            taken_over: error_kept.try_inverse().filter(|_| is_carried).map(|inverse| inverse - Mat6::identity()),
        }
    }

    /// From the end of the last epoch. `None` unless `end` is after that.
    pub fn span_to(&self, end: Time) -> Option<Span> {
        let start = match &self.belief {
            Belief::Inertial(filter) => filter.time(),
            Belief::Continuous(window) => window.last().time,
        };
        (end.since(start) > LEAST_INTERIM_S).then_some(Span { start, end })
    }

    /// A copy that has taken evidence up to `end`, and has learnt nothing of the map or of how roughly the body moves.
    /// `None` unless the same motion model goes on to there, and has left room for where the evidence puts the body.
    pub fn corrected(&self, imu: &ImuBuffer, end: Time, evidence: &[PoseEvidence]) -> Option<Self> {
        let mut path = self.path(imu, self.span_to(end)?);
        let predicted = path.pose_at(end);
        let room = path.sigma() * CERTAIN_SIGMAS;
        path.settle(evidence, end);
        if !room.bounds(&se3::between(&predicted, &path.pose_at(end))) {
            return None;
        }
        let mut copy = self.clone();
        match (path, &self.belief) {
            (PredictedPath::Inertial(path), Belief::Inertial(_)) => copy.go_on_from(path.corrected(), imu),
            (PredictedPath::Continuous(mut window), Belief::Continuous(_)) => {
                window.keep();
                window.forget_before(end);
                copy.belief = Belief::Continuous(window);
            }
            _ => return None,
        }
        copy.latest().is_finite().then_some(copy)
    }

    fn go_on_from(&mut self, filter: Filter, imu: &ImuBuffer) {
        self.head = Some(Box::new(Head::new(filter.clone(), imu, self.head.as_deref())));
        self.belief = Belief::Inertial(Box::new(filter));
        self.follow(imu);
    }

    /// At the end of the last epoch.
    pub(super) fn settled(&self, imu: &ImuBuffer) -> Kinematics {
        let body = match &self.belief {
            Belief::Inertial(filter) => filter.kinematics(imu, filter.time()),
            Belief::Continuous(window) => window.kinematics(),
        };
        Kinematics { roughness: self.meter.roughness, ..body }
    }

    /// Whether a sweep can be deskewed with no match.
    pub fn knows_velocity(&self) -> bool {
        TwistSize::sigma_of(&self.latest().velocity_covariance()).linear < ADRIFT_SIGMA
    }

    /// Carries the head on to the newest sample.
    pub fn follow(&mut self, imu: &ImuBuffer) {
        self.head.iter_mut().for_each(|head| head.follow(imu, self.held_at.plus(INERTIAL_COAST_S)));
    }

    pub fn last_measured(&self) -> TimedPose {
        self.measured
    }

    /// Whether a sweep or more has gone unmeasured before `span`.
    pub fn follows_gap(&self, span: Span) -> bool {
        span.start.since(self.measured.time) > GAP_S
    }

    /// The newest that is known.
    pub fn latest(&self) -> Kinematics {
        match &self.head {
            Some(head) => Kinematics { roughness: self.meter.roughness, ..head.body.clone() },
            None => self.settled(&ImuBuffer::default()),
        }
    }

    /// The trajectory up to this instant no longer changes.
    pub fn locked_until(&self) -> Time {
        match &self.belief {
            Belief::Inertial(filter) => filter.time(),
            Belief::Continuous(window) => window.start(),
        }
    }

    /// The last sample that `latest` rests on, if it rests on any.
    pub fn imu_used_at(&self) -> Option<Time> {
        self.head.as_ref().map(|head| head.body.time)
    }

    /// `None` while there is no IMU to use.
    pub fn known(&self) -> Option<&ImuKnowledge> {
        match &self.belief {
            Belief::Inertial(filter) => Some(&filter.known),
            Belief::Continuous(_) => self.imu.as_deref(),
        }
    }

    /// What a filter that started now would start from.
    pub fn imu_knowledge(&self) -> Option<ImuKnowledge> {
        match &self.belief {
            Belief::Inertial(filter) => Some(filter.knowledge()),
            Belief::Continuous(_) => self.imu.as_deref().cloned(),
        }
    }

    /// Drops the filter with all that it has learnt, and trusts its velocity little. The next starts from `known`.
    pub fn replace_imu(&mut self, known: Option<ImuKnowledge>) {
        if let Belief::Inertial(_) = &self.belief {
            let mut body = self.settled(&ImuBuffer::default());
            body.velocity = self.meter.velocity.unwrap_or(body.velocity);
            body.acceleration = Twist::zeros();
            (6..12).for_each(|axis| body.covariance[(axis, axis)] += 1.0);
            self.belief = Belief::Continuous(Box::new(SlidingWindow::new(self.parameters.prior, &body)));
        }
        self.imu = known.map(Box::new);
        self.head = None;
    }
}

fn last_knot_stays(window: &SlidingWindow) -> bool {
    let seconds = window.last().time.since(window.knot_time_back(1));
    let velocity = window.last().velocity;
    let metres = se3::linear(&velocity).norm() * seconds;
    let radians = se3::angular(&velocity).norm() * seconds;
    metres > ADAPTIVE_SPACING.linear || radians > ADAPTIVE_SPACING.angular || seconds > ADAPTIVE_SPACING_S
}

impl PredictedPath {
    /// Fits evidence from wherever the path is now. A far correction takes more than one step.
    pub fn settle(&mut self, evidence: &[PoseEvidence], probe: Time) {
        for _ in 0..8 {
            let before = self.pose_at(probe);
            self.fit(evidence);
            if se3::between(&before, &self.pose_at(probe)).amax() < 1e-4 {
                break;
            }
        }
    }

    /// Whether evidence of an earlier epoch at `time` can still bend it.
    pub fn reaches_back_to(&self, time: Time) -> bool {
        match self {
            Self::Inertial(_) => false,
            Self::Continuous(window) => window.start() < time,
        }
    }

    /// Which way is up in the map: against gravity, or else as the body stands at `time`.
    pub fn up(&self, time: Time) -> Vec3 {
        match self {
            Self::Inertial(path) => -path.gravity(),
            Self::Continuous(window) => window.pose_at(time).rotation * Vec3::z(),
        }
    }

    /// How far off the prediction may put a point that is `range_m` away: one standard deviation.
    pub fn sigma_at(&self, range_m: f64) -> f64 {
        let TwistSize { linear, angular } = self.sigma();
        linear + angular * range_m
    }

    /// Of the body's pose, before any evidence.
    pub fn sigma(&self) -> TwistSize {
        TwistSize::sigma_of(&match self {
            Self::Inertial(path) => path.predicted_covariance(),
            Self::Continuous(window) => window.kinematics().pose_covariance(),
        })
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
