//! What the stages together have shown of one epoch.

use super::lidar_stage::{Registered, Verdict};
use super::matching::Matched;
use super::usage::Served;
use crate::estimation::lidar::Votes;
use crate::estimation::lidar::scene_shape::SceneShape;
use crate::estimation::math::remapping::Degeneracy;
use crate::estimation::math::{PoseEvidence, TwistSize};
use crate::estimation::motion::Kinematics;

pub struct Findings {
    pub evidence: Vec<PoseEvidence>,
    pub verdict: Verdict,
    /// The directions that neither lidar nor camera holds.
    pub unmeasured: Degeneracy,
    /// Those along which the map or the keyframe grows from the prediction, and so takes over its error.
    pub mapped_blind: Degeneracy,
    pub served: Served,
    pub used_frames: usize,
    /// Along the weakest axis. `None` where no sweep was matched.
    pub votes: Option<Votes>,
    pub shape: Option<SceneShape>,
}

impl Findings {
    pub fn of(Matched { seen, registered, .. }: &Matched) -> Self {
        let believed = registered.as_ref().and_then(Registered::believed);
        let verdict = registered.as_ref().map_or(Verdict::Sound, |registered| registered.verdict);
        let open = believed.map_or_else(Degeneracy::total, |found| found.degeneracy.clone());
        let unconstrained = seen.unconstrained(&open);

        let by_lidar = believed.iter().flat_map(|found| &found.evidence).cloned();
        let gives_depth = registered.as_ref().is_some_and(|registered| registered.found.is_none());
        let frame = seen.evidence.last().map(|one| one.time);
        let serving =
            registered.iter().filter(|_| gives_depth || open.count < 6).flat_map(|registered| &registered.parts);
        let lidars = std::array::from_fn(|lidar| serving.clone().any(|part| part.vantage.lidar == lidar));
        let grows = believed.is_some() || frame.is_some();
        Self {
            evidence: seen.weighed().chain(by_lidar).collect(),
            verdict,
            unmeasured: if unconstrained > 0 {
                Degeneracy { count: unconstrained, ..open }
            } else {
                Degeneracy::default()
            },
            served: Served { lidars, frame, open: open.count, unconstrained },
            mapped_blind: if grows { open } else { Degeneracy::default() },
            used_frames: seen.evidence.len(),
            votes: believed.map(|found| found.upright.places[0]),
            shape: believed.map(|found| found.shape),
        }
    }

    /// The standard deviation of the velocity along what has not been measured.
    pub fn coasted_sigma(&self, body: &Kinematics) -> TwistSize {
        let blind = self.unmeasured.projector;
        TwistSize::sigma_of(&(blind * body.velocity_covariance() * blind.transpose()))
    }
}
