//! Scheduling for the threads that a controller waits on.

use nix::sys::mman::{MlockAllFlags, mlockall};
use nix::sys::resource::{Resource, getrlimit};

/// The publisher outranks the odometry, since a pose must leave on time even while a match is applied.
pub const PUBLISHER: i32 = 50;
pub const ODOMETRY: i32 = 40;

/// The first core serves most interrupts, so the last is the quietest.
pub fn pin_to_last_core() {
    if !core_affinity::get_core_ids()
        .and_then(|cores| cores.last().copied())
        .is_some_and(core_affinity::set_for_current)
    {
        tracing::warn!("the odometry thread could not be pinned to a core");
    }
}

/// Gives the calling thread real-time priority, where that is permitted.
#[expect(unsafe_code, reason = "neither std nor nix wraps sched_setscheduler")]
pub fn raise(name: &str, priority: i32) {
    // SAFETY: the call only reads the parameter, which outlives it. Pid 0 is the calling thread.
    let status =
        unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &libc::sched_param { sched_priority: priority }) };
    if status != 0 {
        tracing::warn!(
            "the {name} thread runs without real-time priority, so poses may be late under load. Set LimitRTPRIO={PUBLISHER} or `ulimit -r {PUBLISHER}`"
        );
    }
}

/// Keeps the process out of swap, where there is no limit that a growing map could run into.
pub fn lock_memory() {
    let flags =
        MlockAllFlags::MCL_CURRENT | MlockAllFlags::MCL_FUTURE | MlockAllFlags::from_bits_retain(libc::MCL_ONFAULT);
    if getrlimit(Resource::RLIMIT_MEMLOCK).is_ok_and(|(soft, _)| soft == libc::RLIM_INFINITY)
        && let Err(cause) = mlockall(flags)
    {
        tracing::warn!("memory could not be locked: {cause}");
    }
}
