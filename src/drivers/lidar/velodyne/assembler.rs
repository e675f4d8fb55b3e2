//! Turns timed packets into points, column by column.

use fearless_simd::{Level, Simd, dispatch};

use super::calibration::Calibration;
use super::model::Firing;
use super::packet::{BLOCKS, DataPacket};
use super::projection::{Block, Projector};
use super::spin::{Advance, Spin};
use crate::drivers::lidar::turns::{RADIANS_PER_COUNT, Slot, Turns};
use crate::estimation::math::{Span, Time};

pub struct Assembler {
    pub firing: Firing,
    level: Level,
    projection: Projector,
    spin: Spin,
    pub turns: Turns,
}

impl Assembler {
    pub fn new(firing: Firing, calibration: &Calibration, level: Level) -> Self {
        let projection = Projector::new(firing, calibration);
        Self { firing, level, projection, spin: Spin::new(firing), turns: Turns::default() }
    }

    /// How the head has turned through a well-formed packet, if that is the next.
    pub fn advance(&self, packet: DataPacket) -> Advance {
        self.spin.advance(self.turns.last_azimuth, packet)
    }

    /// Takes that packet, whose first laser fired at `time`.
    pub fn push(&mut self, packet: DataPacket, advance: &Advance, time: Time) {
        self.spin.follow(advance);
        dispatch!(self.level, simd => self.push_with(simd, packet, advance, time));
    }

    #[inline(always)]
    fn push_with<S: Simd>(&mut self, simd: S, packet: DataPacket, advance: &Advance, time: Time) {
        let blocks = packet.blocks_per_column();
        let column_s = self.firing.column_us * 1e-6;
        let spin_rad_s = advance.counts_per_column() * RADIANS_PER_COUNT / column_s as f32;
        // The HDL-64E sends both banks of one return, then both of the other. The rest pair neighbours.
        let twin_distance = packet.is_dual().then(|| if packet.banks() == 2 { 2 } else { 1 });
        for column in 0..BLOCKS / blocks {
            let azimuth = packet.azimuth(column * blocks);
            let start = time.plus(column as f64 * column_s + advance.blind_before_s(column));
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
}
