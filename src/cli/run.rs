//! `loamd run`.

use std::time::Duration;

use crossbeam_channel::select;

use super::options::{ConfigOptions, SensorOptions};
use crate::daemon::Daemon;
use crate::error::{Error, Result};

/// Changes of state and new losses are reported from this thread, so that no other waits on standard error.
const LOOK_EVERY: Duration = Duration::from_millis(100);
const LOOKS_PER_LOSS_REPORT: u32 = 50;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    config: ConfigOptions,
    #[command(flatten)]
    sensors: SensorOptions,
    /// Adds this to every match, to see how a slower machine would fare
    #[arg(long, value_name = "MS", default_value_t = 0, value_parser = clap::value_parser!(u64).range(..=2000))]
    match_delay_ms: u64,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let config = arguments.config.load()?;
    arguments.sensors.check(&config)?;
    let (signal, signals) = crossbeam_channel::bounded(1);
    ctrlc::set_handler(move || signal.try_send(()).unwrap_or_default())
        .map_err(|cause| Error::System(format!("signals cannot be handled: {cause}")))?;
    let daemon = Daemon::start(&config, &arguments.sensors.without, Duration::from_millis(arguments.match_delay_ms))?;
    let imu = daemon.addresses.imu.map_or_else(String::new, |address| format!(", IMU on {address}"));
    tracing::info!("lidar on {}{imu}, poses on {}", daemon.addresses.lidar, daemon.addresses.poses);

    let (mut state, mut reported) = (daemon.state(), daemon.losses());
    let mut report_losses = || {
        for ((what, total), (_, before)) in
            daemon.losses().into_iter().zip(&mut reported).filter(|(now, before)| now.1 > before.1)
        {
            tracing::warn!("{} {what}", total - std::mem::replace(before, total));
        }
    };
    for look in 1u64.. {
        select! {
            recv(signals) -> _ => break,
            recv(daemon.failures) -> failure => return failure.map_or(Ok(()), Err),
            default(LOOK_EVERY) => {}
        }
        if std::mem::replace(&mut state, daemon.state()) != state {
            tracing::info!("{state}");
        }
        if look.is_multiple_of(LOOKS_PER_LOSS_REPORT.into()) {
            report_losses();
        }
    }
    report_losses();
    let counters = daemon.counters();
    tracing::info!(
        "stopping: {} sweeps matched, {} of them to an older map",
        counters.matched_sweeps,
        counters.lagging_sweeps
    );
    Ok(())
}
