//! How fast the head turns, and how long it was blind within a packet.
//!
//! With a limited field of view, a packet that is part full at the edge waits for the head to come round. Its stamp is
//! that of its first column, so the time of the others is the angle between them over the rate of spin.

use itertools::Itertools;

use super::model::Firing;
use super::packet::{BLOCKS, DataPacket};
use crate::drivers::lidar::turns::{FULL_TURN, MAX_TURN_S, turned};
use crate::estimation::math::quantile;

/// No model turns a whole degree in a column, and no encoder jitters back by as much.
const MAX_STEP: u32 = FULL_TURN / 360;
/// One packet gives the rate to about 1 %, which is half a millisecond in half a turn. So it is averaged over this long.
const MEMORY_S: f64 = 0.05;

pub struct Spin {
    column_s: f64,
    /// Of the last packets, each forgotten in time. `None` before the first.
    recent: Option<Steps>,
}

/// The angle that the head has turned by in so many columns.
#[derive(Clone, Copy, Default)]
struct Steps {
    counts: f64,
    columns: f64,
}

/// The head's turn through one packet.
pub struct Advance {
    /// Without those across a blind sector or a lost packet.
    steps: Steps,
    blind: Option<BlindSector>,
}

#[derive(Clone, Copy)]
struct BlindSector {
    /// The first after it.
    column: usize,
    seconds: f64,
}

impl Spin {
    pub fn new(firing: Firing) -> Self {
        Self { column_s: firing.column_us * 1e-6, recent: None }
    }

    /// `azimuth` is that of the column before the packet.
    pub fn advance(&self, mut azimuth: u32, packet: DataPacket) -> Advance {
        let blocks = packet.blocks_per_column();
        let mut into_column = [0; BLOCKS];
        let into_column = &mut into_column[..BLOCKS / blocks];
        for (column, step) in into_column.iter_mut().enumerate() {
            let next = packet.azimuth(column * blocks);
            *step = turned(std::mem::replace(&mut azimuth, next), next);
        }
        // A wrong azimuth makes two jumps, and a blind sector one.
        let jumps = into_column.iter().copied().enumerate().skip(1);
        let jump = jumps.filter(|(_, step)| (MAX_STEP + 1..FULL_TURN - MAX_STEP).contains(step)).exactly_one().ok();

        // No column comes before the first packet.
        let into_column = if self.recent.is_some() { into_column } else { &mut into_column[1..] };
        let limit = quantile(into_column, 0.5).map_or(0, |median| 2 * median + 2).min(MAX_STEP);
        let mut steps = Steps::default();
        for step in into_column.iter().filter(|step| **step <= limit) {
            steps.counts += f64::from(*step);
            steps.columns += 1.0;
        }
        let Steps { counts, columns } = self.averaged_with(steps);
        let blind = jump.map(|(column, angle)| {
            // The lasers keep their beat, so a whole number of columns is left out.
            let left_out = (f64::from(angle) * columns / counts).round() - 1.0;
            BlindSector { column, seconds: left_out * self.column_s }
        });
        Advance { steps, blind: blind.filter(|blind| (0.0..MAX_TURN_S).contains(&blind.seconds)) }
    }

    pub fn follow(&mut self, advance: &Advance) {
        self.recent = Some(self.averaged_with(advance.steps));
    }

    fn averaged_with(&self, new: Steps) -> Steps {
        let kept = 1.0 - new.columns * self.column_s / MEMORY_S;
        let old = self.recent.unwrap_or_default();
        Steps { counts: kept * old.counts + new.counts, columns: kept * old.columns + new.columns }
    }
}

impl Advance {
    pub fn counts_per_column(&self) -> f32 {
        self.steps.counts as f32 / self.steps.columns.max(1.0) as f32
    }

    /// Zero for most packets.
    pub fn blind_s(&self) -> f64 {
        self.blind.map_or(0.0, |blind| blind.seconds)
    }

    pub fn blind_before_s(&self, column: usize) -> f64 {
        self.blind.filter(|blind| blind.column <= column).map_or(0.0, |blind| blind.seconds)
    }
}
