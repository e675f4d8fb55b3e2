//! Turns timed packets into points, column by column.

use fearless_simd::{Level, Simd, dispatch};

use super::calibration::Calibration;
use super::model::Firing;
use super::packet::{BLOCKS, DataPacket};
use super::projection::{Block, Projector};
use crate::drivers::lidar::turns::{RADIANS_PER_COUNT, Slot, Turns, turned};
use crate::estimation::math::{Span, Time, quantile};

pub struct Assembler {
    pub firing: Firing,
    level: Level,
    projection: Projector,
    pub turns: Turns,
}

impl Assembler {
    pub fn new(firing: Firing, calibration: &Calibration, level: Level) -> Self {
        let projection = Projector::new(firing, calibration);
        Self { firing, level, projection, turns: Turns::default() }
    }

    /// Takes a well-formed packet whose first laser fired at `time`.
    pub fn push(&mut self, packet: DataPacket, time: Time) {
        dispatch!(self.level, simd => self.push_with(simd, packet, time));
    }

    #[inline(always)]
    fn push_with<S: Simd>(&mut self, simd: S, packet: DataPacket, time: Time) {
        let blocks = packet.blocks_per_column();
        let column_s = self.firing.column_us * 1e-6;
        let spin_rad_s = self.azimuth_step(packet, blocks) * RADIANS_PER_COUNT / column_s as f32;
        // The HDL-64E sends both banks of one return, then both of the other. The rest pair neighbours.
        let twin_distance = packet.is_dual().then(|| if packet.banks() == 2 { 2 } else { 1 });
        for column in 0..BLOCKS / blocks {
            let azimuth = packet.azimuth(column * blocks);
            let start = time.plus(column as f64 * column_s);
            let Slot { points, time_s } = self.turns.column(azimuth, Span { start, end: start.plus(column_s) });
            let azimuth = (azimuth as f32 * RADIANS_PER_COUNT).sin_cos();
            for index in column * blocks..(column + 1) * blocks {
                let twin = twin_distance
                    .filter(|distance| index / distance % 2 == 1)
                    .map(|distance| packet.returns(index - distance));
                let bank = packet.bank(index).unwrap_or(0);
                let block = Block { bank, returns: packet.returns(index), twin, azimuth, spin_rad_s, time_s };
                self.projection.project(simd, &block, points);
            }
        }
    }

    /// The mean azimuth step between columns, leaving out the gap of a limited field of view.
    fn azimuth_step(&self, packet: DataPacket, blocks: usize) -> f32 {
        let columns = BLOCKS / blocks;
        let mut steps = [0; BLOCKS];
        let mut previous = self.turns.last_azimuth;
        for (column, step) in steps[..columns].iter_mut().enumerate() {
            let azimuth = packet.azimuth(column * blocks);
            *step = turned(std::mem::replace(&mut previous, azimuth), azimuth);
        }
        // No model turns a whole degree in a column.
        let limit = quantile(&mut steps[..columns], 0.5).map_or(0, |median| 2 * median + 2).min(100);
        let (sum, count) = steps[..columns]
            .iter()
            .filter(|&&step| step <= limit)
            .fold((0, 0), |(sum, count), step| (sum + step, count + 1));
        sum as f32 / count.max(1) as f32
    }
}
