//! Tracking in one map: makes a job of each epoch, and applies its outcome.

use std::sync::Arc;

use super::counters::Counters;
use super::health::{EpochSummary, Health};
use super::job::{Epoch, Matched, Matching, OVERRULED, Work};
use super::lidar_stage::{LidarStage, Registered};
use super::parameters::Parameters;
use super::refined::{Refined, View};
use super::visual::VisualStage;
use crate::estimation::bias::corrector::Corrector;
use crate::estimation::lidar::Match;
use crate::estimation::lidar::scene_shape::SceneShape;
use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::{Mat6, Pose, PoseEvidence, Span, Time, Trajectory, Vec3, se3};
use crate::estimation::measurement::Rig;
use crate::estimation::method::Method;
use crate::estimation::motion::Kinematics;
use crate::estimation::motion::imu_buffer::ImuBuffer;
use crate::estimation::motion::prediction::{MAP_ERROR_SHARE, PredictedPath, Prediction};

/// The longest silence of both lidar and camera that a prediction bridges, with and without an IMU.
const INERTIAL_OUTAGE_S: f64 = 3.0;
const BLIND_OUTAGE_S: f64 = 0.7;
/// A right match has well over half of its residuals on their surfaces.
const MIN_INLIER_SHARE: f64 = 0.3;
/// A match that fits worse than the first is rejected. Up to the second it is used, but the pose is not vouched for.
const WRONG_FIT: f64 = 0.5;
const SOUND_FIT: f64 = 0.7;
/// Adrift, a match must close every direction, with this share of the earlier hold. Right ones keep a fifth after 20 m.
const REGAINED_HOLD: f64 = 0.15;
/// The pose is adrift once no sensor has carried it for this many epochs.
const ADRIFT_EPOCHS: f64 = 1.5;
const MAX_REJECTIONS: u32 = 3;
/// Tracks share errors that look like a turn, and that persist from frame to frame. Allowing this much for them lets
/// a gyro, which has no such errors, hold the heading.
const SHARED_TURN_RAD: f64 = 1e-3;
/// Faster than anything that carries this sensor.
const MAX_SPEED: f64 = 150.0;

pub struct Tracker {
    pub prediction: Prediction,
    lidar: Option<LidarStage>,
    pub visual: Option<VisualStage>,
    method: Method,
    /// From the odometry's frame to the map's: what slower stages have found (Zhang 2017, 3.5 and 4.5).
    pub correction: Pose,
    pub corrector: Option<Corrector>,
    /// The end of the last epoch that was made a job.
    pub reached: Time,
    rejections: u32,
    /// The last sound match left some directions open. What comes into view then fits badly at first, and nobody is to blame.
    was_blind: bool,
    /// That of the last match that closed every direction.
    hold: Option<f64>,
    /// Up to here, a match or an unbroken IMU has carried the pose.
    carried_until: Time,
    pub health: Health,
    /// The last epoch was far from where the IMU had put it.
    pub contradicts_imu: bool,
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
            visual: VisualStage::new(rig, parameters, lidar.is_some()),
            method: if lidar.is_some() { parameters.method } else { Method::Demo },
            correction: Pose::identity(),
            corrector: None,
            reached: first.end,
            rejections: 0,
            was_blind: false,
            hold: None,
            carried_until: first.end,
            contradicts_imu: false,
            health: Health::new(first, lidar.is_some()),
            lidar,
            drift: Mat6::zeros(),
        }
    }

    /// Whether the prediction can bridge the time from the last epoch to this one.
    pub fn can_reach(&self, imu: &ImuBuffer, span: Span) -> bool {
        let inertial = imu.covers(Span { start: self.reached, end: span.start.max(self.reached) });
        let longest_s = if inertial { INERTIAL_OUTAGE_S } else { BLIND_OUTAGE_S.max(2.0 * self.health.period_s) };
        span.middle() > self.reached && span.start.since(self.reached) < longest_s
    }

    pub fn matching(&mut self, imu: &ImuBuffer, mut epoch: Epoch) -> Matching {
        epoch.frames.retain(|frame| frame.time() > self.reached);
        epoch.span.start = epoch.frames.first().map_or(epoch.span.start, |frame| frame.time().min(epoch.span.start));
        self.reached = epoch.span.end;
        let path = self.prediction.path(imu, epoch.span);
        let has_held = !self.was_blind && self.health.has_steady_lidar(epoch.span);
        Matching {
            inertial: (matches!(path, PredictedPath::Inertial(_)) && has_held).then(|| self.prediction.clone()),
            path,
            visual: self.visual.as_ref().and_then(VisualStage::snapshot),
            lidar: self.lidar.clone().filter(|_| epoch.sweep.is_some()),
            epoch,
        }
    }

    /// Corrects the prediction by what both stages found, and lets each keep what it needs.
    pub fn apply(
        &mut self,
        imu: &ImuBuffer,
        matched: Matched,
        frame_period_s: f64,
        counters: &mut Counters,
    ) -> Vec<Refined> {
        let Matched { epoch, seen, registered, .. } = matched;
        let found = registered.as_ref().and_then(|registered| registered.found.as_ref());
        let fit = registered.as_ref().map_or(1.0, Registered::fit);
        let gap = Span { start: self.carried_until, end: epoch.span.start.max(self.carried_until) };
        let is_bridged = imu.covers(gap);
        let is_adrift = !is_bridged && gap.seconds() > ADRIFT_EPOCHS * self.health.period_s;
        let believed = found.filter(|found| self.believes(found, fit, is_adrift));
        self.hold =
            believed.filter(|found| found.degeneracy.count == 0).map(|found| found.upright.hold()).or(self.hold);
        self.was_blind = believed.map_or(self.was_blind, |found| (1..6).contains(&found.degeneracy.count));
        let shape = believed.map(|found| found.shape);
        let is_rejected = found.is_some() && believed.is_none();
        let open = believed.map_or_else(Degeneracy::total, |found| found.degeneracy.clone());
        let unconstrained = seen.unconstrained(&open);
        if is_bridged || unconstrained < 6 {
            self.carried_until = epoch.span.end;
        }

        let shared_error = se3::isotropic(0.0, SHARED_TURN_RAD.powi(2));
        let worth = if open.count == 0 { OVERRULED } else { 1.0 };
        let mut evidence: Vec<PoseEvidence> =
            seen.evidence.iter().map(|one| one.remapped(&Mat6::identity(), worth).blurred(&shared_error)).collect();
        evidence.extend(believed.iter().flat_map(|found| &found.evidence).cloned());
        // A map that has not grown has taken over no error.
        let adopted = if is_rejected && seen.evidence.is_empty() { Degeneracy::default() } else { open.clone() };
        let path = self.prediction.absorb(imu, epoch.span, &evidence, &adopted, unconstrained > 0);
        if unconstrained > 0 {
            self.adopt(&adopted, &path.pose_at(epoch.span.middle()));
        }
        let is_misled = matches!(path, PredictedPath::Inertial(_)) && found.is_some_and(|found| !is_believable(found));
        self.contradicts_imu = is_misled || path.is_surprised(epoch.span);
        counters.note(&epoch, &path, found, is_rejected, seen.evidence.len(), unconstrained);

        let lidar_served = epoch.sweep.is_some() && !is_rejected && (found.is_none() || open.count < 6);
        let frame_used = seen.evidence.last().map(|one| one.time);
        let summary =
            EpochSummary { lidar_served, frame_used, open: open.count, unconstrained, fits_badly: fit < SOUND_FIT };
        self.health.note(epoch.span, summary, frame_period_s);
        self.rejections = if is_rejected { self.rejections + 1 } else { 0 };
        if let Some(registered) = registered {
            self.keep(registered, &path, unconstrained == 0);
            counters.peak_voxels = counters.peak_voxels.max(self.lidar.as_ref().map_or(0, LidarStage::voxels));
        }
        if let (Some(visual), Some(frame)) = (&mut self.visual, epoch.frames.last()) {
            visual.follow(frame, &path, seen.evidence.last().is_some_and(|one| one.time == frame.time()));
        }
        if let (Some(corrector), Some(sweep), Some(shape)) = (&mut self.corrector, &epoch.sweep, shape) {
            let shift = corrector.push(&path.pose_at(sweep.span.middle()), &shape, sweep);
            self.correct(&shift);
        }
        self.refined(&epoch, &path, shape, !is_rejected && unconstrained < 6, counters.restarts)
    }

    /// Under a pose that is far off, a few walls may fit by chance, while the rest find no surface to miss.
    fn believes(&self, found: &Match, fit: f64, is_adrift: bool) -> bool {
        let regains = |hold: f64| found.degeneracy.count == 0 && found.upright.hold() > REGAINED_HOLD * hold;
        let fits = fit > WRONG_FIT && self.hold.filter(|_| is_adrift).is_none_or(regains);
        (self.was_blind || fits) && is_believable(found)
    }

    fn keep(&mut self, registered: Registered, path: &PredictedPath, is_held: bool) {
        let Some(lidar) = &mut self.lidar else { return };
        self.visual.iter_mut().for_each(|visual| visual.add_depths(&registered.scan, path));
        if self.rejections == 0 {
            lidar.keep(registered, path, self.prediction.locked_until()).inspect(|shift| self.correct(shift));
        } else if self.rejections >= MAX_REJECTIONS && is_held {
            // The camera has carried the pose, so it is the map that is out of date.
            lidar.start_over(&registered.scan, path);
            self.rejections = 0;
        }
    }

    /// A pose for the sweep, or where there is no scan matching, one for each frame.
    fn refined(
        &self,
        epoch: &Epoch,
        path: &PredictedPath,
        shape: Option<SceneShape>,
        is_sound: bool,
        restarts: u32,
    ) -> Vec<Refined> {
        let times: Vec<Time> = match &epoch.sweep {
            Some(sweep) if self.method != Method::Demo => vec![sweep.span.middle()],
            _ => epoch.frames.iter().map(|frame| frame.time()).collect(),
        };
        let is_degraded = self.health.unconstrained > 0;
        let at = |time| Refined {
            time,
            world_from_body: self.correction * path.pose_at(time),
            restarts,
            is_degraded,
            view: None,
        };
        let mut refined: Vec<Refined> = times.into_iter().map(at).collect();
        if let (Some(last), Some(sweep), true) = (refined.last_mut(), &epoch.sweep, is_sound) {
            let seen = epoch.frames.last().zip(self.visual.as_ref());
            let frame =
                seen.map(|(tracked, visual)| (tracked.frame.clone(), visual.camera_at(&path.pose_at(tracked.time()))));
            last.view = Some(Arc::new(View::new(sweep.clone(), shape, path, &path.pose_at(last.time), frame)));
        }
        refined
    }

    /// Takes a slower stage's correction of the newest pose, as a motion in the odometry's frame.
    pub fn correct(&mut self, shift: &Pose) {
        self.correction *= shift;
        self.correction.rotation.renormalize_fast();
    }

    /// What a slower stage has to do now.
    pub fn slow_work(&mut self) -> Option<Work> {
        let window = self.corrector.as_mut().and_then(Corrector::relaxation);
        window.map(|window| Work::Correct(Box::new(window))).or_else(|| self.visual.as_mut()?.adjustment())
    }

    /// The newest that is known, in the map's frame.
    pub fn latest(&self) -> Kinematics {
        let body = self.prediction.latest();
        Kinematics { world_from_body: self.correction * body.world_from_body, ..body }
    }

    /// What the lidar stage matches to, in the map's frame.
    pub fn local_map(&self) -> impl Iterator<Item = Vec3> {
        self.lidar.iter().flat_map(LidarStage::points).map(|point| se3::transform(&self.correction, &point))
    }

    /// How far the map has bent. Other odometry drifts too fast for the filter's model of that.
    pub fn bend(&self) -> Vec3 {
        self.prediction.bend() * f64::from(matches!(self.method, Method::Auto | Method::Vloam))
    }

    pub fn has_diverged(&self) -> bool {
        let body = self.latest();
        self.rejections >= MAX_REJECTIONS || !body.is_finite() || se3::linear(&body.velocity).norm() > MAX_SPEED
    }

    /// Moves to `drift` the error that the map has just taken over. Errors of successive sweeps are taken to be fully
    /// correlated, as they are when a wrong velocity causes them, so their square roots add.
    fn adopt(&mut self, open: &Degeneracy, pose: &Pose) {
        if open.count > 0 {
            let to_map = se3::turning(&pose.rotation) * open.projector;
            let covariance = to_map * self.prediction.latest().pose_covariance() * to_map.transpose();
            if let Some(mut eigen) = covariance.try_symmetric_eigen(1e-12, 200) {
                eigen.eigenvalues.apply(|variance| *variance = variance.max(0.0).sqrt());
                self.drift += eigen.recompose() * (MAP_ERROR_SHARE / (1.0 - MAP_ERROR_SHARE));
            }
        }
    }
}

/// A handful of residuals prove nothing either way, and constrain little.
fn is_believable(found: &Match) -> bool {
    found.residuals < 100 || found.inliers > MIN_INLIER_SHARE * found.residuals as f64
}
