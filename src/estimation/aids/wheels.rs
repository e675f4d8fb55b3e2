//! An epoch's wheel speeds: rolling, standing or slipping.

use nalgebra::Matrix1;

use super::epoch::{AidedEpoch, INERTIAL_STRAY};
use super::grip::{Grip, GripMonitor, Witness};
use super::readout::Readout;
use super::states::{WHEEL_SCALE, WHEEL_TURN, sigma};
use super::wheel_model::{Rolled, WheelModel};
use super::wheel_noise::{JITTER, Variances, WheelNoise};
use crate::estimation::math::{CERTAIN_SIGMAS, MEMORY_S, Mat6, Pose, Span, Time, Twist, TwistSize, Vec3, se3};
use crate::estimation::measurement::{Calibrated, WheelSpeed};
use crate::estimation::motion::Kinematics;
use crate::estimation::motion::joint::{AidCovariance, Joint, Observation, TWIST, rows_at};
use crate::estimation::motion::prediction::ADRIFT_SIGMA;

/// A slip is a miss of several times this share of the speed.
const SLIP_SHARE: f64 = 0.004;
/// The gate widens by no more than this many m/s for an IMU that strays.
const MOST_STRAY: f64 = 0.2;
/// With no IMU, a miss that outlasts a spin may as well be the vehicle's own acceleration.
const SPIN_S: f64 = 2.0;
const ANY_SPEED: f64 = 100.0;

/// A change of speed under this, in m/s², may be vibration, and would only seem to show the clock.
const LEAST_ACCELERATION: f64 = 0.3;
/// A speed under this says nothing of the scale or the sign.
const SLOW: f64 = 0.5;
/// A speed with no sign is taken for reversing only up to this, so that it cannot confirm a start the wrong way round.
const FASTEST_REVERSE: f64 = 8.0;
/// How wrong a reading is, is judged over about this long.
const RATIO_MEMORY_S: f64 = 30.0;
/// The body has settled once the wheels have read zero for this long. An engine still shakes it by this much.
const SETTLING_S: f64 = 0.4;
const STANDING: TwistSize = TwistSize { linear: 0.005, angular: 2e-4 };
/// A lone reading is compared with the motion over this long.
const LEAST_SPAN_S: f64 = 0.02;
/// The noise that `Kinematics` gives for a gyro's rate is that of a mean over this long.
const RATE_NOISE_S: f64 = 0.013;

#[derive(Clone, Debug)]
pub struct Wheels {
    given: WheelModel,
    model: WheelModel,
    monitor: GripMonitor,
    noise: WheelNoise,
    heard_at: Option<Time>,
    readout: Readout,
    /// When they last had a firm grip, and the largest innovation since.
    gripped_at: Time,
    worst_miss: f64,
    contradictions: Contradictions,
}

/// Sums over the recent epochs in which a measured speed has contradicted the reading.
#[derive(Clone, Copy, Debug, Default)]
struct Contradictions {
    reading_by_speed: f64,
    speed_squared: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WheelUse {
    Rolling,
    Standing,
    LeftOut,
}

#[derive(Clone, Copy, Debug)]
pub struct FoundWheels {
    pub mount: Calibrated,
    pub scale: f64,
    pub scale_sigma: f64,
    /// While they are set aside, how many times the true speed they read.
    pub refuted_ratio: Option<f64>,
}

impl Wheels {
    pub fn new(body_from_wheel: Pose, joint: &mut Joint) -> Self {
        let model = WheelModel::at(body_from_wheel);
        joint.reset(WHEEL_TURN, &model.prior());
        Self {
            given: model,
            model,
            monitor: GripMonitor::default(),
            noise: WheelNoise::default(),
            heard_at: None,
            readout: Readout::default(),
            gripped_at: Time::default(),
            worst_miss: 0.0,
            contradictions: Contradictions::default(),
        }
    }

    /// `None` if there are no speeds.
    pub fn observe(&mut self, joint: &mut Joint, epoch: &AidedEpoch, speeds: &[WheelSpeed]) -> Option<WheelUse> {
        let [first, last] = [speeds.first()?.time, speeds.last()?.time];
        // Each reading stands for half the step to its neighbours too.
        let margin_s = (last.since(first) / (speeds.len() - 1).max(1) as f64).max(LEAST_SPAN_S) / 2.0;
        let span = Span { start: first.plus(-margin_s), end: last.plus(margin_s) };
        let step_s = self.heard_at.replace(last).map_or(0.0, |before| last.since(before));
        let seconds = step_s.min(MEMORY_S).max(span.seconds());
        speeds.iter().for_each(|speed| self.readout.note(speed));
        let rolled = self.rolled(epoch, speeds, span);
        WheelModel::wear(joint, self.model.velocity(&rolled.velocity).x.abs() * seconds);

        let observation = self.model.observation(&rolled);
        let Variances { fresh, lasting } = self.noise.variances(&self.model, &rolled);
        let row = |axis: usize| observation.rows::<1>(axis);
        let innovation = joint.innovation(&row(0)).x;
        self.worst_miss = self.worst_miss.max(innovation.abs());
        let tolerance = (SLIP_SHARE * rolled.reading).hypot(self.stray(epoch));
        let agrees = |joint: &Joint, axis: usize| {
            joint.surprise(&row(axis), &Matrix1::new(fresh[axis] + lasting[axis] + tolerance.powi(2)))
                < CERTAIN_SIGMAS.powi(2)
        };
        self.noise.note(innovation);
        self.judge(joint, epoch, &rolled, agrees(joint, 0), seconds);
        if self.monitor.grip != Grip::Firm {
            return Some(WheelUse::LeftOut);
        }
        self.gripped_at = epoch.body.time;
        self.worst_miss = 0.0;
        if self.readout.stood_s() > SETTLING_S && stand(joint, epoch.body, &rolled, span) {
            return Some(WheelUse::Standing);
        }
        // A vehicle that drifts, or that can move sideways, still has its speed.
        for axis in 0..3 {
            if agrees(joint, axis) {
                joint.observe(&row(axis), &Matrix1::new(fresh[axis] + lasting[axis] * 2.0 * MEMORY_S / seconds));
            }
        }
        Some(WheelUse::Rolling)
    }

    fn rolled(&self, epoch: &AidedEpoch, speeds: &[WheelSpeed], stamps: Span) -> Rolled {
        let span = stamps.shifted(self.model.offset_s);
        let [start, end] = [span.start, span.end].map(epoch.body_at);
        let velocity = se3::between(&start.world_from_body, &end.world_from_body) / span.seconds();
        let change = self.model.velocity(&(end.velocity - start.velocity)).x / span.seconds();
        let mean = speeds.iter().map(|one| one.speed).sum::<f64>() / speeds.len() as f64;
        let is_reversing =
            !self.readout.is_signed && (JITTER.x..FASTEST_REVERSE).contains(&-self.model.velocity(&velocity).x);
        Rolled {
            reading: if is_reversing { -mean } else { mean },
            velocity,
            acceleration: if change.abs() > LEAST_ACCELERATION { change } else { 0.0 },
        }
    }

    /// What the predicted speed may be off by besides its covariance, which must not lock the wheels out after a slip.
    fn stray(&self, epoch: &AidedEpoch) -> f64 {
        let seconds = epoch.body.time.since(self.gripped_at).abs();
        if epoch.is_inertial || epoch.unmeasured.count == 0 {
            (INERTIAL_STRAY * seconds).min(MOST_STRAY)
        } else if seconds < SPIN_S {
            // A miss that has halved is the end of a spin.
            self.worst_miss / 2.0 / CERTAIN_SIGMAS
        } else {
            ANY_SPEED
        }
    }

    /// Whether readings that agree with a mere prediction cannot be believed all the same. A filter that is adrift
    /// agrees with anything, such as the value that a source has kept ever since it failed.
    fn seems_dead(&self, epoch: &AidedEpoch) -> bool {
        let is_adrift = epoch.is_adrift() || self.stray(epoch) > ADRIFT_SIGMA;
        let has_kept_value = self.readout.held_s() + MEMORY_S > epoch.body.time.since(self.gripped_at);
        self.readout.is_frozen() || (is_adrift && self.monitor.grip != Grip::Firm && has_kept_value)
    }

    fn judge(&mut self, joint: &mut Joint, epoch: &AidedEpoch, rolled: &Rolled, agrees: bool, seconds: f64) {
        let speed = self.model.velocity(&rolled.velocity).x;
        let forward = se3::twist(self.model.body_from_wheel.rotation * Vec3::x(), Vec3::zeros());
        let is_open = forward.dot(&(epoch.unmeasured.projector * forward)) > 0.5;
        let is_moving = speed.abs().max(rolled.reading.abs()) > SLOW;
        let witness = if is_moving && !is_open && epoch.is_sure && epoch.can_calibrate() {
            Witness::Measured
        } else {
            Witness::Predicted
        };
        if witness == Witness::Measured && !agrees {
            let Contradictions { reading_by_speed, speed_squared } = &mut self.contradictions;
            let kept = (-seconds / RATIO_MEMORY_S).exp();
            *reading_by_speed = *reading_by_speed * kept + rolled.reading * speed;
            *speed_squared = *speed_squared * kept + speed * speed;
        }
        let before = self.monitor.grip;
        self.monitor.note(agrees && !(is_open && self.seems_dead(epoch)), witness, seconds);
        // What has been learnt may be what is wrong, as after a change of tyres.
        if before != Grip::Refuted && self.monitor.grip == Grip::Refuted {
            self.model = self.given;
            joint.reset(WHEEL_TURN, &self.given.prior());
        }
    }

    pub fn correct(&mut self, joint: &Joint) {
        self.model.correct(joint);
    }

    /// The body's velocity by these speeds alone, unless they are not to be believed.
    pub fn velocity_by(&self, speeds: &[WheelSpeed]) -> Option<Twist> {
        let speed = speeds.first().filter(|_| self.monitor.grip == Grip::Firm && !self.readout.is_frozen())?.speed
            * self.model.scale;
        Some(se3::twist(self.model.body_from_wheel.rotation * Vec3::x() * speed, Vec3::zeros()))
    }

    pub fn found(&self, covariance: &AidCovariance) -> FoundWheels {
        let Contradictions { reading_by_speed, speed_squared } = self.contradictions;
        FoundWheels {
            mount: self.model.mount(covariance),
            scale: self.model.scale,
            scale_sigma: sigma(covariance, WHEEL_SCALE),
            refuted_ratio: (self.monitor.grip == Grip::Refuted)
                .then(|| reading_by_speed / speed_squared.max(f64::MIN_POSITIVE)),
        }
    }
}

/// Observes that the body neither moves nor turns, unless it plainly does, as a robot that turns on the spot.
fn stand(joint: &mut Joint, body: &Kinematics, rolled: &Rolled, span: Span) -> bool {
    let still = Observation { residual: -rolled.velocity, jacobian: rows_at(TWIST, &Mat6::identity()) };
    let mut noise = STANDING.covariance();
    (3..6).for_each(|axis| {
        noise[(axis, axis)] += body.velocity_covariance()[(axis, axis)] * RATE_NOISE_S / span.seconds()
    });
    let stands = joint.surprise(&still, &noise) < CERTAIN_SIGMAS.powi(2) + 6.0;
    if stands {
        joint.observe(&still, &noise);
    }
    stands
}
