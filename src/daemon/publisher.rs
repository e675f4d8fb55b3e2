//! The thread that sends a pose on every tick, whatever the rest of the daemon is doing.

use std::time::{Duration, Instant};

use super::clients::Clients;
use super::log_writer::Log;
use super::queue::Queue;
use super::shared::Shared;
use super::watchdog::Pulse;
use super::{now, priority};
use crate::output::{PoseMessage, Stream};
use crate::recording::journal::Entry;
use crate::recording::writer::Record;

pub struct Publisher {
    pub clients: Clients,
    pub rate_hz: f64,
    /// With how many ticks apart its poses are.
    pub autopilot: Option<(Queue<PoseMessage>, u64)>,
    pub log: Log,
}

impl Publisher {
    pub fn run(mut self, shared: &Shared, pulse: &Pulse) {
        priority::raise("publisher", priority::PUBLISHER);
        let period = Duration::from_secs_f64(self.rate_hz.recip());
        let mut due = Instant::now();
        let mut stream = Stream::default();
        while shared.is_running() {
            pulse.beat();
            let latest = shared.estimate.load();
            let time = now();
            let mut message = stream.tick(&latest.0, time);
            shared.placement.load().place(&mut message);
            shared.skipped_poses.add(self.clients.send(&message));
            shared.poses.add(1);
            self.log.record(|| Record::Event(Entry::Tick(time, latest.1)));
            if let Some((queue, _)) = self.autopilot.as_ref().filter(|(_, ticks)| message.seq.is_multiple_of(*ticks)) {
                queue.offer(message);
            }
            shared.clients.set(self.clients.accept() as u64);
            // After a stall the missed ticks are skipped, not sent in a burst.
            due = (due + period).max(Instant::now());
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
    }
}
