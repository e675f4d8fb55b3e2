//! Tells whether every thread that a pose depends on still advances.

use super::counter::Counter;

/// A thread beats several times a second, with or without data.
pub struct Pulse(Counter);

impl Pulse {
    pub fn beat(&self) {
        self.0.add(1);
    }
}

#[derive(Default)]
pub struct Watchdog {
    pulses: Vec<Watched>,
}

struct Watched {
    beats: Counter,
    /// The count when all were last seen to have advanced.
    seen: u64,
}

impl Watchdog {
    pub fn pulse(&mut self) -> Pulse {
        let counter = Counter::default();
        self.pulses.push(Watched { beats: counter.clone(), seen: 0 });
        Pulse(counter)
    }

    /// Whether all have beaten since the last time that this was true.
    pub fn all_advanced(&mut self) -> bool {
        let advanced = self.pulses.iter().all(|pulse| pulse.beats.get() > pulse.seen);
        if advanced {
            self.pulses.iter_mut().for_each(|pulse| pulse.seen = pulse.beats.get());
        }
        advanced
    }
}
