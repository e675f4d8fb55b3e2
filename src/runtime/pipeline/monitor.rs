//! The thread that looks for a wrong unit, mount or clock, and warns of it.

use crate::error::Result;
use crate::estimation::calibration::monitor::ImuMonitor;
use crate::estimation::measurement::Measurement;
use crate::estimation::odometry::Refined;
use crate::runtime::queue;
use crate::runtime::sinks::relay::{Relay, Relayed};
use crate::runtime::supervision::threads::Threads;

/// A quarter of a second of an IMU at 2 kHz.
const QUEUE: usize = 512;

pub fn start(mut monitor: ImuMonitor, threads: &mut Threads) -> Result<Relay> {
    let (queue, waiting) = queue::bounded::<Relayed>(QUEUE, &threads.shared.queues.monitor);
    let warn = |problems: Vec<String>| problems.iter().for_each(|problem| tracing::warn!("{problem}"));
    threads.spawn("monitor", move |shared| {
        for relayed in waiting {
            relayed.hand_to(&mut monitor).unwrap_or_else(|error| shared.fail(error));
            warn(monitor.take_problems(false));
        }
        warn(monitor.take_problems(true));
    })?;
    Ok(Relay { queue, wants: |measurement| matches!(measurement, Measurement::Imu(_)), keeps: Refined::without_view })
}
