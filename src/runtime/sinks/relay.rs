//! Carries readings and refined poses to a sink on a thread of its own.

use super::sink::Sink;
use crate::error::Result;
use crate::estimation::measurement::Reading;
use crate::estimation::odometry::Refined;
use crate::runtime::queue::Queue;

pub struct Relay {
    pub queue: Queue<Relayed>,
    /// Which readings the sink has a use for.
    pub wants: fn(&Reading) -> bool,
}

pub enum Relayed {
    Measured(Reading),
    Refined(Refined),
}

impl Sink for Relay {
    fn measured(&mut self, reading: &Reading) {
        if (self.wants)(reading) {
            self.queue.offer(Relayed::Measured(reading.clone()));
        }
    }

    fn refined(&mut self, refined: &Refined) -> Result<()> {
        self.queue.offer(Relayed::Refined(refined.clone()));
        Ok(())
    }
}

impl Relayed {
    pub fn hand_to(&self, sink: &mut impl Sink) -> Result<()> {
        match self {
            Self::Measured(reading) => sink.measured(reading),
            Self::Refined(refined) => sink.refined(refined)?,
        }
        Ok(())
    }
}
