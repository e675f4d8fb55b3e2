//! Tracking in one map: the step from an epoch's measurements to the pose.

use std::sync::Arc;

use super::counters::Counters;
use super::findings::Findings;
use super::front::{Front, Interim, Source};
use super::integrity::{Hindsight, Reason, SIGMAS, Slip};
use super::lidar_stage::{LidarStage, Registered, Verdict};
use super::lock::{Hold, Lock};
use super::matching::{Epoch, Matched, Matching};
use super::parameters::Parameters;
use super::refined::{Refined, View};
use super::slow_work::{SlowResult, SlowWork};
use super::usage::Usage;
use super::visual::{Footing, VisualStage};
use crate::estimation::aids::{AidOutcome, AidedEpoch, Aids, JudgedFix};
use crate::estimation::bias::corrector::Corrector;
use crate::estimation::calibration::lidar_filter::Standing;
use crate::estimation::local_map::MAX_SLACK_M;
use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::{Mat6, Pose, Span, Time, Trajectory, TwistSize, Vec3, se3};
use crate::estimation::measurement::Rig;
use crate::estimation::method::Method;
use crate::estimation::motion::Kinematics;
use crate::estimation::motion::inertial::{ImuBuffer, ImuKnowledge};
use crate::estimation::motion::prediction::{Absorbed, MAP_ERROR_SHARE, PredictedPath, Prediction};

/// After so many wrong matches in a row, the map is given up.
const MAX_REJECTIONS: u32 = 4;
/// Faster than anything that carries this sensor.
const MAX_SPEED: f64 = 150.0;

pub struct Tracker {
    /// As of the last epoch.
    pub prediction: Prediction,
    front: Front,
    lidar: Option<LidarStage>,
    pub visual: Option<VisualStage>,
    pub aids: Option<Box<Aids>>,
    method: Method,
    /// From the odometry's frame to the map's: what slower stages have found (Zhang 2017, 3.5 and 4.5).
    pub correction: Pose,
    pub corrector: Option<Corrector>,
    /// The end of the last epoch that was made a job.
    pub reached: Time,
    rejections: u32,
    last_verdict: Verdict,
    pub lock: Lock,
    /// What the last epoch left to the prediction.
    unmeasured: Degeneracy,
    pub usage: Usage,
    /// In the odometry's frame.
    pub hindsight: Arc<Hindsight>,
    /// The square root of the covariance that the map has taken over from the prediction, in the map's axes.
    pub drift: Mat6,
}

impl Tracker {
    /// `first` is the sweep or frame that the map starts with.
    pub fn new(
        rig: &Rig,
        parameters: &Parameters,
        prediction: Prediction,
        lidar: Option<LidarStage>,
        first: Span,
    ) -> Self {
        Self {
            prediction,
            front: Front::default(),
            visual: VisualStage::new(rig, parameters, lidar.is_some()),
            aids: None,
            method: if lidar.is_some() { parameters.method } else { Method::Demo },
            correction: Pose::identity(),
            corrector: parameters.bias_model.clone().map(Corrector::new),
            reached: first.end,
            rejections: 0,
            last_verdict: Verdict::Doubtful,
            lock: Lock::default(),
            unmeasured: Degeneracy::default(),
            usage: Usage::new(first, lidar.is_some()),
            hindsight: Arc::default(),
            lidar,
            drift: Mat6::zeros(),
        }
    }

    /// Predicts the motion through an epoch, and packs all that matching it takes.
    pub fn matching(&mut self, imu: &ImuBuffer, mut epoch: Epoch) -> Matching {
        epoch.frames.retain(|frame| frame.time() > self.reached);
        epoch.span.start = epoch.frames.first().map_or(epoch.span.start, |frame| frame.time().min(epoch.span.start));
        self.reached = epoch.span.end;
        self.matching_from(&self.prediction, imu, epoch)
    }

    /// The same for a frame or a growing sweep, ahead of its epoch. `None` if that epoch has already begun.
    pub fn interim(&self, imu: &ImuBuffer, mut epoch: Epoch) -> Option<Matching> {
        if epoch.span.end <= self.reached {
            return None;
        }
        if epoch.sweep.is_some() {
            return Some(self.matching_from(&self.prediction, imu, epoch));
        }
        epoch.span = self.newest().span_to(epoch.span.end)?;
        Some(self.matching_from(self.newest(), imu, epoch))
    }

    fn matching_from(&self, prediction: &Prediction, imu: &ImuBuffer, epoch: Epoch) -> Matching {
        Matching {
            path: prediction.path(imu, epoch.span),
            prediction: prediction.clone(),
            visual: self.visual.as_ref().and_then(VisualStage::snapshot),
            lidar: self.lidar.clone(),
            last_verdict: self.last_verdict,
            epoch,
        }
    }

    pub fn apply_interim(&mut self, imu: &ImuBuffer, matched: &Matched) {
        let Findings { evidence, verdict, .. } = Findings::of(matched);
        let source = if matched.epoch.sweep.is_some() { Source::GrowingSweep } else { Source::Frame };
        if verdict == Verdict::Sound && matched.epoch.span.end > self.reached {
            self.lidar.iter_mut().zip(&matched.registered).for_each(|(lidar, registered)| lidar.recur(registered));
            self.front.take(imu, &self.prediction, Interim { source, end: matched.epoch.span.end, evidence });
        }
    }

    /// With all that has been solved, ahead of its epoch too.
    pub fn newest(&self) -> &Prediction {
        self.front.or(&self.prediction)
    }

    /// With the frames that have served ahead of their epoch.
    pub fn newest_usage(&self) -> Usage {
        let mut usage = self.usage;
        usage.camera_used_at = self.front.seen_at().or(usage.camera_used_at);
        usage
    }

    /// Carries the prediction on to the newest sample.
    pub fn follow(&mut self, imu: &ImuBuffer) {
        self.prediction.follow(imu);
        self.front.follow(imu);
    }

    pub fn replace_imu(&mut self, known: Option<ImuKnowledge>) {
        self.prediction.replace_imu(known);
        self.front = Front::default();
    }

    /// Corrects the prediction by what both stages found, and lets each keep what it needs.
    pub fn apply(
        &mut self,
        imu: &ImuBuffer,
        matched: Matched,
        frame_period_s: f64,
        counters: &mut Counters,
    ) -> Vec<Refined> {
        let findings = Findings::of(&matched);
        let Matched { epoch, registered, refutes_imu, .. } = matched;
        if refutes_imu {
            self.replace_imu(None);
        }
        let mut absorbed =
            self.prediction.absorb(imu, epoch.span, &findings.evidence, &findings.mapped_blind, &findings.unmeasured);
        let aided = self.aid(imu, &epoch, &findings, &mut absorbed).unwrap_or_default();
        self.front.rebase(imu, &self.prediction, epoch.span.end);
        counters.note_aids(&aided);
        self.note_lock(&findings, &aided, &absorbed.body);
        self.note_integrity(epoch.span, &findings, &absorbed);
        self.usage.note(epoch.span, findings.served, frame_period_s);
        let path = &absorbed.path;
        counters.note(&epoch, path, registered.as_ref(), &findings);

        if let Some(registered) = registered {
            self.keep(registered, path);
            counters.peak_voxels = counters.peak_voxels.max(self.lidar.as_ref().map_or(0, LidarStage::voxels));
        }
        if let (Some(visual), Some(frame)) = (&mut self.visual, epoch.frames.last()) {
            let by_lidar = findings.served.open == 0 && findings.verdict == Verdict::Sound;
            visual.follow(frame, path, Footing { by_camera: findings.served.frame == Some(frame.time()), by_lidar });
        }
        // A model is of the first lidar's bias.
        let of_first = epoch.sweep.as_ref().filter(|sweep| sweep.vantage.lidar == 0);
        if let (Some(corrector), Some(sweep), Some(shape)) = (&mut self.corrector, of_first, findings.shape) {
            let shift = corrector.push(&path.pose_at(sweep.span.middle()), &shape, sweep);
            self.correct(&shift);
        }
        let mut refined = self.refined(&epoch, path, &findings, counters.restarts);
        if let Some(last) = refined.last_mut() {
            let body_from_odometry = path.pose_at(last.time).inverse();
            last.fixes.extend(aided.fixes.iter().map(|judged| JudgedFix {
                fix: judged.fix,
                antenna_m: se3::transform(&body_from_odometry, &judged.antenna),
                verdict: judged.verdict,
            }));
        }
        refined
    }

    /// Lets the wheels and the fixes correct what has been absorbed.
    fn aid(
        &mut self,
        imu: &ImuBuffer,
        epoch: &Epoch,
        findings: &Findings,
        absorbed: &mut Absorbed,
    ) -> Option<AidOutcome> {
        let bend = self.bend();
        let aids = self.aids.as_mut()?;
        let taken_over = absorbed.taken_over?;
        let joint = self.prediction.joint(&aids.covariance);
        let told = AidedEpoch {
            body: &absorbed.body,
            body_at: &|time| self.prediction.body_at(imu, &absorbed.path, time),
            unmeasured: &findings.unmeasured,
            taken_over,
            up: self.prediction.known().and_then(ImuKnowledge::up),
            bend,
            is_sure: findings.verdict == Verdict::Sound && self.lock.hold == Hold::Firm,
            is_inertial: matches!(absorbed.path, PredictedPath::Inertial(_)),
        };
        let (aided, outcome) = aids.observe(joint, &told, &epoch.aids);

        let body = self.prediction.revise(imu, &aided, &findings.unmeasured);
        absorbed.correction += se3::between(&absorbed.body.world_from_body, &body.world_from_body);
        absorbed.body = body;
        self.usage.note_aids(epoch.span.end, &outcome, &findings.unmeasured);
        outcome.steering.iter().for_each(|shift| self.steer(shift));
        Some(outcome)
    }

    /// Tells the integrity monitor by how much the pose may have slipped in this epoch.
    fn note_integrity(&mut self, span: Span, findings: &Findings, absorbed: &Absorbed) {
        let Absorbed { path, body, correction, gap_sigma, .. } = absorbed;
        let coasted = findings.coasted_sigma(body);
        // What is corrected along a direction that was open had gone astray unseen.
        let regained = TwistSize::of(&(self.unmeasured.projector * correction));
        let seconds = self.usage.period_s;

        let astray = TwistSize { linear: MAX_SLACK_M, angular: 0.0 };
        let slip = match (findings.verdict, gap_sigma) {
            (Verdict::Wrong, _) => Slip { size: astray, reason: Reason::Misfit },
            _ if self.lock.hold == Hold::Unproven => {
                Slip { size: astray + coasted * (SIGMAS * seconds), reason: Reason::Unconstrained }
            }
            _ if self.lock.hold != Hold::Firm => Slip { size: astray, reason: Reason::Misfit },
            // An IMU holds the pose so tightly that a bad match can do no more than what it has corrected.
            (Verdict::Doubtful, None) if matches!(path, PredictedPath::Inertial(_)) => {
                Slip { size: TwistSize::of(correction) + coasted * (SIGMAS * seconds), reason: Reason::Misfit }
            }
            (Verdict::Doubtful, _) => Slip { size: astray, reason: Reason::Misfit },
            (Verdict::Sound, Some(sigma)) => Slip {
                size: *sigma + TwistSize::of(correction) + coasted * (SIGMAS * seconds),
                reason: Reason::Extrapolated,
            },
            (Verdict::Sound, None) => {
                Slip { size: coasted * (SIGMAS * seconds) + regained, reason: Reason::Unconstrained }
            }
        };
        Arc::make_mut(&mut self.hindsight).note(span, path, TwistSize::sigma_of(&body.pose_covariance()), slip);
        self.unmeasured = findings.unmeasured.clone();
        if findings.unmeasured.count > 0 {
            self.take_over_error(&findings.mapped_blind, body);
        }
    }

    fn note_lock(&mut self, findings: &Findings, aided: &AidOutcome, body: &Kinematics) {
        let by_camera = findings.served.frame.is_some() && findings.served.unconstrained == 0;
        // Along a direction that is open, the places' vote is chance.
        if by_camera || (aided.confirms_speed && findings.unmeasured.count > 0) {
            self.lock.vouch();
        } else {
            findings.votes.into_iter().for_each(|votes| self.lock.note(votes, self.usage.period_s));
            self.lock.coast(findings.coasted_sigma(body).linear);
            if aided.confirms_speed {
                self.lock.confirm();
            }
        }
    }

    /// Moves to `drift` the error that the map has just taken over. Errors of successive sweeps are taken to be fully
    /// correlated, as they are when a wrong velocity causes them, so their square roots add.
    fn take_over_error(&mut self, blind: &Degeneracy, body: &Kinematics) {
        let to_map = se3::turning(&body.world_from_body.rotation) * blind.projector;
        let covariance = to_map * body.pose_covariance() * to_map.transpose();
        if let Some(mut eigen) = covariance.try_symmetric_eigen(1e-12, 200) {
            eigen.eigenvalues.apply(|variance| *variance = variance.max(0.0).sqrt());
            self.drift += eigen.recompose() * (MAP_ERROR_SHARE / (1.0 - MAP_ERROR_SHARE));
        }
    }

    fn keep(&mut self, registered: Registered, path: &PredictedPath) {
        let Some(lidar) = &mut self.lidar else { return };
        self.visual.iter_mut().for_each(|visual| visual.add_depths(&registered.scan, path));
        self.rejections = if registered.verdict == Verdict::Wrong { self.rejections + 1 } else { 0 };
        self.last_verdict = registered.verdict;
        let is_carried = self.unmeasured.count == 0 || matches!(path, PredictedPath::Inertial(_));
        if self.rejections == 0 {
            lidar.keep(registered, path, self.prediction.locked_until());
        } else if self.rejections >= MAX_REJECTIONS && is_carried && self.prediction.knows_velocity() {
            // The camera or the IMU has carried the pose, so it is the map that is out of date.
            lidar.start_over(&registered.scan, path);
            self.rejections = 0;
        }
    }

    /// A pose for the sweep, or where there is no scan matching, one for each frame.
    fn refined(&self, epoch: &Epoch, path: &PredictedPath, findings: &Findings, restarts: u32) -> Vec<Refined> {
        let times: Vec<Time> = match &epoch.sweep {
            Some(sweep) if self.method != Method::Demo => vec![sweep.span.middle()],
            _ => epoch.frames.iter().map(|frame| frame.time()).collect(),
        };
        let is_degraded = findings.unmeasured.count > 0;
        let at = |time| Refined { is_degraded, ..Refined::new(time, self.correction * path.pose_at(time), restarts) };
        let mut refined: Vec<Refined> = times.into_iter().map(at).collect();
        let is_sound = findings.verdict != Verdict::Wrong && findings.unmeasured.count < 6;
        if let (Some(last), Some(sweep), true) = (refined.last_mut(), &epoch.sweep, is_sound) {
            let seen = epoch.frames.last().zip(self.visual.as_ref());
            let frame =
                seen.map(|(tracked, visual)| (tracked.frame.clone(), visual.camera_at(&path.pose_at(tracked.time()))));
            let others = epoch.followers.iter().filter(|follower| follower.standing == Standing::InUse);
            let others = others.map(|follower| follower.sweep.clone()).collect();
            last.view =
                Some(Arc::new(View::new(sweep.clone(), others, findings.shape, path, &path.pose_at(last.time), frame)));
        }
        refined
    }

    pub fn take_slow_result(&mut self, result: SlowResult) {
        let shift = match result {
            SlowResult::Shift(shift) => Some(shift),
            SlowResult::Mapped(stack) => self.lidar.as_mut().and_then(|lidar| lidar.take_mapped(*stack)),
        };
        shift.iter().for_each(|shift| self.correct(shift));
    }

    /// Takes a slower stage's correction of the newest pose, as a motion in the odometry's frame.
    fn correct(&mut self, shift: &Pose) {
        self.aids.iter_mut().for_each(|aids| aids.follow(shift));
        self.steer(shift);
    }

    /// The same for a correction that the aids have found, and so know of.
    fn steer(&mut self, shift: &Pose) {
        self.correction *= shift;
        self.correction.rotation.renormalize_fast();
    }

    /// What a slower stage has to do now.
    pub fn slow_work(&mut self) -> Option<SlowWork> {
        let relaxation = self.corrector.as_mut().and_then(Corrector::relaxation);
        relaxation
            .map(|relaxation| SlowWork::Correct(Box::new(relaxation)))
            .or_else(|| Some(SlowWork::Map(Box::new(self.lidar.as_mut()?.mapping_job()?))))
            .or_else(|| self.visual.as_mut()?.adjustment())
    }

    /// What the lidar stage matches to, in the map's frame.
    pub fn local_map(&self) -> impl Iterator<Item = Vec3> {
        self.lidar.iter().flat_map(LidarStage::points).map(|point| se3::transform(&self.correction, &point))
    }

    /// In the map's frame, once the IMU has shown it.
    pub fn gravity(&self) -> Option<Vec3> {
        Some(self.correction * self.prediction.known()?.gravity()?)
    }

    /// How far the map has bent. Other odometry drifts too fast for the filter's model of that.
    pub fn bend(&self) -> Option<Vec3> {
        self.prediction.known().filter(|_| self.method.maps_every_sweep()).map(|known| known.bend)
    }

    /// Whether the state can be gone on from at all.
    pub fn is_sane(&self) -> bool {
        let body = self.prediction.latest();
        body.is_finite() && se3::linear(&body.velocity).norm() < MAX_SPEED
    }

    pub fn has_lost_its_map(&self) -> bool {
        self.rejections >= MAX_REJECTIONS || self.lock.is_hopeless()
    }
}
