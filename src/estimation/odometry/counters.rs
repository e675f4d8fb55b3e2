//! What the estimator has done so far.

use serde::Serialize;

use super::findings::Findings;
use super::lidar_stage::{Registered, Verdict};
use super::matching::Epoch;
use crate::estimation::aids::{AidOutcome, FixVerdict, WheelUse};
use crate::estimation::measurement::{Rig, SensorId, SensorKind};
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
    /// No matcher came free in time, or the aids had already bridged that time.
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
    /// Epochs with wheel speeds: those in which the body rolled or stood by them, and those in which they disagreed.
    pub rolling_epochs: u64,
    pub standing_epochs: u64,
    pub slipping_epochs: u64,
    pub used_fixes: u64,
    pub rejected_fixes: u64,
    /// Came while the heading was being found.
    pub unchecked_fixes: u64,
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

    pub(super) fn note_aids(&mut self, outcome: &AidOutcome) {
        match outcome.wheels {
            Some(WheelUse::Rolling) => self.rolling_epochs += 1,
            Some(WheelUse::Standing) => self.standing_epochs += 1,
            Some(WheelUse::LeftOut) => self.slipping_epochs += 1,
            None => {}
        }
        for judged in &outcome.fixes {
            match judged.verdict {
                FixVerdict::Used => self.used_fixes += 1,
                FixVerdict::Rejected => self.rejected_fixes += 1,
                FixVerdict::Unchecked => self.unchecked_fixes += 1,
            }
        }
    }

    fn problems_of_aids(&self, rig: &Rig) -> impl Iterator<Item = String> {
        let Self { slipping_epochs, used_fixes, rejected_fixes, unchecked_fixes, .. } = *self;
        let epochs = self.rolling_epochs + self.standing_epochs + slipping_epochs;
        let fixes = used_fixes + rejected_fixes + unchecked_fixes;
        let unheard =
            |id: SensorId| format!("nothing from the {} came while the body was tracked. Check its stamps", id.noun());
        let of_wheels = match epochs {
            0 => rig.has(SensorKind::Wheel).then(|| unheard(SensorId::WHEEL)),
            _ => (slipping_epochs > epochs / 5).then(|| {
                let percent = 100 * slipping_epochs / epochs;
                format!("the wheel speed disagreed with the motion for {percent} % of the time, and was left out then")
            }),
        };
        let of_fixes = match (fixes, used_fixes) {
            (0, _) => rig.has(SensorKind::Gnss).then(|| unheard(SensorId::GNSS)),
            (_, 0) => Some(format!(
                "none of {fixes} GNSS fixes was used, since no heading was found. \
                 That takes a drive of about 20 times their error, along which they agree with the motion"
            )),
            _ => (rejected_fixes > fixes / 20).then(|| {
                format!("{rejected_fixes} of {fixes} GNSS fixes were farther off than they claimed, and were rejected")
            }),
        };
        of_wheels.into_iter().chain(of_fixes)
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
            problems.push(format!(
                "{dropped_sweeps} sweeps were dropped because they came late or the matchers fell behind. Free a core"
            ));
        }
        problems.extend(self.problems_of_aids(rig));
        problems
    }
}
