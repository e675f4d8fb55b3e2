//! What the estimator has done so far.

use serde::Serialize;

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
    pub restarts: u32,
}

impl Counters {
    /// What a user should know about the result.
    pub fn problems(&self, expects_imu: bool) -> Vec<String> {
        let Self { matched_sweeps: all, degenerate_sweeps, dropped_sweeps, restarts, .. } = *self;
        let unaided = all - self.inertial_sweeps;
        [
            (restarts > 0, format!("tracking was lost and restarted {restarts} times. Check the mounts, and the recording for gaps")),
            (degenerate_sweeps > all / 50, format!("the scene left a direction unconstrained in {degenerate_sweeps} of {all} sweeps. Expect drift there")),
            (expects_imu && unaided > all / 50, format!("the IMU was not used for {unaided} of {all} sweeps. Check its stamps, rate and units")),
            (dropped_sweeps > 0, format!("{dropped_sweeps} sweeps were dropped because the matchers fell behind. Free a core")),
        ]
        .into_iter()
        .filter_map(|(applies, text)| applies.then_some(text))
        .collect()
    }
}
