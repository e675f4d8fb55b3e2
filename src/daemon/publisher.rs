//! The thread that sends a pose on every tick, whatever the rest of the daemon is doing.

use std::time::{Duration, Instant};

use super::clients::Clients;
use super::shared::Shared;
use super::{now, priority};
use crate::output::Stream;

pub fn run(shared: &Shared, mut clients: Clients, rate_hz: f64) {
    priority::raise("publisher", priority::PUBLISHER);
    let (period, mut due, mut stream) = (Duration::from_secs_f64(rate_hz.recip()), Instant::now(), Stream::default());
    while shared.is_running() {
        let message = stream.tick(&shared.estimate.load(), now());
        shared.dropped.client_poses.add(clients.send(&message));
        clients.accept();
        // After a stall the missed ticks are skipped, not sent in a burst.
        due = (due + period).max(Instant::now());
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
    }
}
