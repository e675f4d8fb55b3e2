//! What the estimator has done so far.

use serde::Serialize;

use super::findings::Findings;
use super::lidar_stage::{Registered, Verdict};
use super::matching::Epoch;
use crate::estimation::measurement::{Rig, SensorKind};
use crate::estimation::motion::prediction::PredictedPath;

/// So many may be degenerate while the first map is still thin.
const FEW_SWEEPS: u64 = 3;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counters {
    pub matched_sweeps: u64,
    /// Matched with the IMU's prediction.
    pub inertial_sweeps: u64,
    /// Some direction was left unconstrained.
    pub degenerate_sweeps: u64,
    /// The match was not believed.
    pub rejected_sweeps: u64,
    /// No matcher came free in time.
    pub dropped_sweeps: u64,
    /// Matched to a map that lacked the sweep before.
    pub lagging_sweeps: u64,
    /// The matcher used all its iterations.
    pub unconverged_sweeps: u64,
    pub iterations: u64,
    /// The most that the map has held.
    pub peak_voxels: usize,
    pub tracked_frames: u64,
    /// Gave evidence of the motion.
    pub used_frames: u64,
    /// The same image or time as the frame before.
    pub repeated_frames: u64,
    /// The feature tracker did not come free in time.
    pub dropped_frames: u64,
    pub restarts: u32,
}

impl Counters {
    pub(super) fn note(
        &mut self,
        epoch: &Epoch,
        path: &PredictedPath,
        registered: Option<&Registered>,
        findings: &Findings,
    ) {
        let found = registered.and_then(|registered| registered.found.as_ref());
        let is_rejected = findings.verdict == Verdict::Wrong;
        self.used_frames += findings.used_frames as u64;
        if epoch.sweep.is_some() {
            self.matched_sweeps += 1;
            self.inertial_sweeps += u64::from(matches!(path, PredictedPath::Inertial(_)));
            self.degenerate_sweeps += u64::from(findings.unmeasured.count > 0 && !is_rejected);
            self.rejected_sweeps += u64::from(is_rejected);
            self.unconverged_sweeps += u64::from(found.is_some_and(|found| !found.converged));
            self.iterations += found.map_or(0, |found| found.iterations as u64);
        }
    }

    /// What a user should know about the result.
    pub fn problems(&self, rig: &Rig) -> Vec<String> {
        let Self { matched_sweeps: all, degenerate_sweeps, dropped_sweeps, .. } = *self;
        let unaided = all - self.inertial_sweeps;
        let frames = self.tracked_frames + self.repeated_frames;
        let unused = frames - self.used_frames;
        let mut problems = Vec::new();

        if degenerate_sweeps > (all / 50).max(FEW_SWEEPS) {
            problems.push(format!(
                "the scene left a direction unconstrained in {degenerate_sweeps} of {all} sweeps. Expect drift there"
            ));
        }
        if rig.has(SensorKind::Imu) && unaided > all / 50 {
            problems.push(format!("the IMU was not used for {unaided} of {all} sweeps"));
        }
        if unused > frames / 2 {
            problems.push(format!(
                "{unused} of {frames} frames were dark, frozen or at odds with the motion, and were not used"
            ));
        }
        if dropped_sweeps > 0 {
            problems
                .push(format!("{dropped_sweeps} sweeps were dropped because the matchers fell behind. Free a core"));
        }
        problems
    }
}
