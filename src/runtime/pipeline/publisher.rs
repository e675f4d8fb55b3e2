//! The thread that sends a pose on every tick, whatever the rest of the daemon is doing.

use std::time::{Duration, Instant};

use super::log::Log;
use super::priority;
use crate::estimation::odometry::Stream;
use crate::formats::log::journal::Entry;
use crate::formats::log::part::Record;
use crate::runtime::clock::{WallClock, now};
use crate::runtime::sinks::sink::{Sink, Sinks};
use crate::runtime::supervision::shared::Shared;
use crate::runtime::supervision::watchdog::Pulse;

pub struct Publisher {
    pub sinks: Sinks,
    pub rate_hz: f64,

    pub log: Log,
}

impl Publisher {
    pub fn run(mut self, shared: &Shared, pulse: &Pulse) {
        priority::raise("publisher", priority::PUBLISHER);
        let period = Duration::from_secs_f64(self.rate_hz.recip());
        let mut due = Instant::now();
        let mut stream = Stream::default();
        let mut wall = WallClock::default();
        while shared.is_running() {
            pulse.beat();
            let latest = shared.latest.load();
            let time = now();
            let wall_lead_ns = wall.lead_ns();
            let mut message = stream.tick(&latest.estimate, time);
            message.t_ns += wall_lead_ns;
            shared.placement.load().place(&mut message);
            self.sinks.published(&message).unwrap_or_else(|error| shared.fail(error));
            shared.published.store(Some(message.into()));
            shared.poses.add(1);
            self.log.record(|| Record::Event(Entry::Tick { time, events: latest.events, wall_lead_ns }));

            // After a stall the missed ticks are skipped, not sent in a burst.
            due = (due + period).max(Instant::now());
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
    }
}
