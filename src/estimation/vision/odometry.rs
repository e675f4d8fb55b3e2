//! The motion from a keyframe to later frames, by robust least squares (Zhang 2017, 3.4.2 and 5.4.2).

use std::sync::Arc;

use super::keyframe::{Keyframe, OUTLIER};
use super::track::Tracked;
use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::{Mat6, Pose, PoseEvidence, Trajectory, Twist, quantile, se3};

/// How far a track strays from one keyframe to the next.
pub const TRACK_NOISE_PX: f64 = 0.3;
const MAX_ITERATIONS: usize = 12;
/// The slack of the robust cost starts no wider than this, and shrinks by this factor.
const MAX_SLACK_RAD: f64 = 0.1;
const ANNEALING: f64 = 0.35;
/// Blur and a rolling shutter may raise the squared errors this much. Larger ones are of things that move.
const MAX_EXCESS: f64 = 25.0;
/// A frame is skipped with fewer inliers than this, or a smaller share.
const MIN_INLIERS: usize = 15;
const MIN_INLIER_SHARE: f64 = 0.35;
/// A direction is constrained if moving 5 cm along it would be noticed.
const MIN_INFORMATION: f64 = 400.0;
/// With fewer measured depths, the scale is open.
const MIN_MEASURED: usize = 8;
/// The rays of a frame share errors of about this size, from the lens, the mount and the keyframe. They pass for a
/// turn, or for a shift at the typical depth, and no number of tracks averages them away.
const SHARED_RAD: f64 = 1e-3;

#[derive(Clone, Copy)]
pub struct VisualOdometry {
    pub body_from_camera: Pose,
    /// Of a ray.
    pub noise: f64,
    pub remapping: bool,
}

/// What frames say of the body's pose.
#[derive(Default)]
pub struct VisualMatch {
    /// One for each frame that was believed.
    pub evidence: Vec<PoseEvidence>,
    pub has_scale: bool,
    /// The typical depth.
    lever_m: f64,
}

impl VisualOdometry {
    /// Bends `trajectory` until the frames agree with `keyframe`. `slack_rad` is how far off a ray may be at first.
    pub fn register(
        &self,
        keyframe: &Keyframe,
        frames: &[Arc<Tracked>],
        trajectory: &mut dyn Trajectory,
        slack_rad: f64,
    ) -> VisualMatch {
        let mut slack_rad = slack_rad.min(MAX_SLACK_RAD);
        let lever_m = keyframe.typical_depth_m();
        let mut seen = VisualMatch { lever_m, ..VisualMatch::default() };
        let Some(last) = frames.last().map(|frame| frame.time()) else { return seen };
        for _ in 0..MAX_ITERATIONS {
            let weighed = frames.iter().filter_map(|frame| self.weigh(keyframe, frame, trajectory, slack_rad));
            let (evidence, measured): (Vec<PoseEvidence>, Vec<usize>) = weighed.unzip();
            seen = VisualMatch { evidence, has_scale: measured.iter().any(|count| *count >= MIN_MEASURED), lever_m };
            if self.remapping {
                let remapped = |one: &PoseEvidence| one.remapped(&open_in(&one.information, lever_m).remapping(), 1.0);
                seen.evidence = seen.evidence.iter().map(remapped).collect();
            }
            let before = trajectory.pose_at(last);
            trajectory.fit(&seen.evidence);
            let step = se3::between(&before, &trajectory.pose_at(last));
            let step_rad = se3::linear(&step).norm() / lever_m + se3::angular(&step).norm();
            if slack_rad < self.noise && step_rad < 0.1 * self.noise {
                break;
            }
            slack_rad = (slack_rad * ANNEALING).max(step_rad.min(slack_rad));
        }
        seen
    }

    /// One frame's evidence, and how many of its inliers have a measured depth.
    fn weigh(
        &self,
        keyframe: &Keyframe,
        frame: &Tracked,
        trajectory: &dyn Trajectory,
        slack_rad: f64,
    ) -> Option<(PoseEvidence, usize)> {
        let world_from_body = trajectory.pose_at(frame.time());
        let camera_from_key = (world_from_body * self.body_from_camera).inv_mul(&keyframe.world_from_camera);
        let (mut information, mut gradient) = (Mat6::zeros(), Twist::zeros());
        let shared = frame.tracks.iter().filter_map(|track| Some((keyframe.landmark(track.id)?, track)));
        let reprojections: Vec<_> = shared
            .filter_map(|(landmark, track)| {
                Some((landmark.reprojection(&camera_from_key, &track.ray, self.noise)?, landmark.measured))
            })
            .collect();
        // As in the thesis, the weights are bisquare on a scale that the median error sets.
        let median = quantile(
            &mut reprojections.iter().map(|(reprojection, _)| reprojection.square()).collect::<Vec<_>>(),
            0.5,
        )?;
        let excess = median.clamp(1.0, MAX_EXCESS);
        let scale = OUTLIER * excess + (2.0 * slack_rad / self.noise).powi(2);
        let mut inliers = 0;
        let mut measured = 0;
        for (reprojection, is_measured) in &reprojections {
            let inside = 1.0 - reprojection.square() / scale;
            if inside > 0.0 {
                let weighted = reprojection.jacobian.transpose() * (reprojection.information * inside * inside);
                information += weighted * reprojection.jacobian;
                gradient += weighted * reprojection.error;
                inliers += 1;
                measured += usize::from(*is_measured);
            }
        }
        let evidence = PoseEvidence { time: frame.time(), world_from_body, information, gradient };
        let is_believed = inliers >= MIN_INLIERS && inliers as f64 > MIN_INLIER_SHARE * reprojections.len() as f64;
        is_believed
            .then(|| (evidence.remapped(&se3::adjoint(&self.body_from_camera.inverse()), excess.recip()), measured))
    }
}

fn open_in(information: &Mat6, lever_m: f64) -> Degeneracy {
    Degeneracy::detect(information, lever_m, |direction| direction.dot(&(information * direction)) > MIN_INFORMATION)
}

impl VisualMatch {
    /// The evidence as it counts beside that of other sensors: with the errors that its rays share.
    pub fn weighed(&self) -> impl Iterator<Item = PoseEvidence> {
        let shared = se3::isotropic((SHARED_RAD * self.lever_m).powi(2), SHARED_RAD.powi(2));
        self.evidence.iter().map(move |one| one.blurred(&shared))
    }

    /// How many of the directions that a later stage leaves `open` the frames leave open too.
    pub fn unconstrained(&self, open: &Degeneracy) -> usize {
        let Some(evidence) = self.evidence.last().filter(|_| open.count > 0) else { return open.count };
        let within = open_in(&evidence.remapped(&open.projector, 1.0).information, self.lever_m).count;
        (within + open.count).saturating_sub(6).max(usize::from(!self.has_scale))
    }
}
