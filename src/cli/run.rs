//! `loamd run`.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use crossbeam_channel::select;
use sd_notify::NotifyState;

use super::options::{ConfigOptions, MapOptions, SensorOptions};
use crate::error::{Error, Result};
use crate::estimation::measurement::SensorId;
use crate::estimation::odometry::State;
use crate::formats::config::Setting;
use crate::formats::config::warnings::{Subject, Warning};
use crate::formats::datasets::layout::Layout;
use crate::runtime::clock::WallClock;
use crate::runtime::daemon::Daemon;
use crate::runtime::supervision::aids::{self, AIDS};
use crate::runtime::supervision::hearing::Hearing;

/// Changes of state and new losses are reported from this thread, so that no other waits on standard error.
const LOOK_EVERY: Duration = Duration::from_millis(100);
const LOOKS_PER_LOSS_REPORT: u64 = 50;
/// The log is synced more than twice a second, so this is a disk that is full or stalled.
const LOG_STALL_S: f64 = 2.0;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    config: ConfigOptions,
    #[command(flatten)]
    sensors: SensorOptions,
    #[command(flatten)]
    map: MapOptions,
    /// Adds this to every match, to see how a slower machine would fare
    #[arg(long, value_name = "MS", default_value_t = 0, value_parser = clap::value_parser!(u64).range(..=2000))]
    match_delay_ms: u64,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let load = |implied: &[Setting]| {
        let mut config = arguments.config.load_for(&Layout { implied: implied.into(), ..Layout::default() })?;
        arguments.map.apply(&mut config);
        Ok(config)
    };
    let config = load(&[])?;
    let (signal, signals) = crossbeam_channel::bounded(1);
    ctrlc::set_handler(move || signal.try_send(()).unwrap_or_default())
        .map_err(|cause| Error::System(format!("signals cannot be handled: {cause}")))?;
    let mut daemon =
        Daemon::start(&config, &arguments.sensors.without, Duration::from_millis(arguments.match_delay_ms))?;
    tracing::info!("{}", daemon.addresses);
    let mut reported = Reported {
        state: daemon.state(),
        losses: HashMap::new(),
        warned: BTreeSet::new(),
        aids: BTreeMap::new(),
        log_is_stalled: false,
        wall: WallClock::default(),
        wall_lead_ns: 0,
    };
    notify(&[NotifyState::Ready, NotifyState::Status(&reported.state.to_string())]);
    for look in 1u64.. {
        select! {
            recv(signals) -> _ => break,
            recv(daemon.failures) -> failure => return failure.map_or(Ok(()), Err),
            default(LOOK_EVERY) => {}
        }
        daemon.attend(load)?;
        if daemon.has_advanced() {
            notify(&[NotifyState::Watchdog]);
        }
        reported.changes(&daemon);
        if look.is_multiple_of(LOOKS_PER_LOSS_REPORT) {
            reported.losses(&daemon);
            reported.aids(&daemon);
        }
    }
    notify(&[NotifyState::Stopping]);
    reported.losses(&daemon);
    let counters = daemon.counters();
    tracing::info!(
        "stopping: {} sweeps matched, {} of them to an older map",
        counters.matched_sweeps,
        counters.lagging_sweeps
    );
    daemon.stop()
}

/// Does nothing unless systemd is listening.
fn notify(states: &[NotifyState]) {
    let _ = sd_notify::notify(states);
}

/// What the operator has been told.
struct Reported {
    state: State,
    losses: HashMap<String, u64>,
    warned: BTreeSet<Subject>,
    aids: BTreeMap<SensorId, Hearing>,
    log_is_stalled: bool,
    wall: WallClock,
    wall_lead_ns: i64,
}

impl Reported {
    fn changes(&mut self, daemon: &Daemon) {
        let state = daemon.state();
        if state != self.state {
            self.state = state;
            tracing::info!("{}", self.state);
            notify(&[NotifyState::Status(&self.state.to_string())]);
        }
        let is_stalled = daemon.log_age_s() > LOG_STALL_S;
        if is_stalled && !self.log_is_stalled {
            tracing::warn!("the log has not reached the disk for {LOG_STALL_S} s. Poses go on. Check the disk");
        }
        self.log_is_stalled = is_stalled;
        let lead_ns = self.wall.lead_ns();
        let step_ns = lead_ns - std::mem::replace(&mut self.wall_lead_ns, lead_ns);
        if step_ns != 0 {
            let step_s = step_ns as f64 * 1e-9;
            tracing::info!(
                "the host's clock was set by {step_s:+.4} s. t_ns follows it; the estimator and the log do not"
            );
        }
        for Warning { subject, text } in daemon.warnings() {
            if self.warned.insert(subject) {
                tracing::warn!("{text}");
            }
        }
    }

    fn aids(&mut self, daemon: &Daemon) {
        for id in AIDS {
            let hearing = daemon.hearing(id);
            if hearing != Hearing::Absent && self.aids.insert(id, hearing) != Some(hearing) {
                match aids::warning(id, hearing) {
                    Some(warning) => tracing::warn!("{warning}"),
                    None => tracing::info!("the {} is {}", id.noun(), aids::in_words(id, hearing)),
                }
            }
        }
    }

    fn losses(&mut self, daemon: &Daemon) {
        for (what, total) in daemon.losses() {
            let before = self.losses.insert(what.clone(), total).unwrap_or(0);
            if total > before {
                tracing::warn!("{} {what}", total - before);
            }
        }
    }
}
