//! What the estimator has done so far.

use serde::Serialize;

use super::job::Epoch;
use crate::config::Sensors;
use crate::motion::prediction::Path;
use crate::scan::Match;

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
        path: &Path,
        found: Option<&Match>,
        is_rejected: bool,
        frames: usize,
        unconstrained: usize,
    ) {
        self.used_frames += frames as u64;
        if epoch.sweep.is_some() {
            self.matched_sweeps += 1;
            self.inertial_sweeps += u64::from(matches!(path, Path::Inertial(_)));
            self.degenerate_sweeps += u64::from(unconstrained > 0 && !is_rejected);
            self.rejected_sweeps += u64::from(is_rejected);
            self.unconverged_sweeps += u64::from(found.is_some_and(|found| !found.converged));
            self.iterations += found.map_or(0, |found| found.iterations as u64);
        }
    }

    /// What a user should know about the result.
    pub fn problems(&self, sensors: Sensors) -> Vec<String> {
        let Self { matched_sweeps: all, degenerate_sweeps, dropped_sweeps, restarts, .. } = *self;
        let unaided = all - self.inertial_sweeps;
        let frames = self.tracked_frames + self.repeated_frames;
        let unseen = frames - self.used_frames;
        [
            (restarts > 0, format!("tracking was lost and restarted {restarts} times. Check the mounts, and the recording for gaps")),
            (degenerate_sweeps > all / 50, format!("the scene left a direction unconstrained in {degenerate_sweeps} of {all} sweeps. Expect drift there")),
            (sensors.imu && unaided > all / 50, format!("the IMU was not used for {unaided} of {all} sweeps. Check its stamps, rate and units")),
            (unseen > frames / 2, format!("{unseen} of {frames} frames were dark, frozen or at odds with the motion. Check the camera, its mount and its clock")),
            (dropped_sweeps > 0, format!("{dropped_sweeps} sweeps were dropped because the matchers fell behind. Free a core")),
        ]
        .into_iter()
        .filter_map(|(applies, text)| applies.then_some(text))
        .collect()
    }
}
