//! Cuts a stream of timed packets into sweeps, column by column, behind the sensor.

use std::collections::VecDeque;

use fearless_simd::{Level, Simd, dispatch};

use super::packet::{BLOCKS, FULL_TURN, Packet, turned};
use super::projection::{Block, Projection};
use super::{Calibration, Firing};
use crate::math::{Time, quantile};
use crate::sensor::Sweep;

/// The seam lies at the rear, where a vehicle has least need of the view.
const CUT_AZIMUTH: u32 = FULL_TURN / 2;
/// The slowest motor setting turns in 0.2 s. A longer sweep means a stalled motor or a break in the stream.
const MAX_SWEEP_S: f64 = 0.25;
const RADIANS_PER_COUNT: f32 = std::f32::consts::TAU / FULL_TURN as f32;

pub struct Assembler {
    pub firing: Firing,
    level: Level,
    projection: Projection,
    open: Option<Sweep>,
    last_azimuth: u32,
    pub finished: VecDeque<Sweep>,
}

impl Assembler {
    pub fn new(firing: Firing, calibration: &Calibration, level: Level) -> Self {
        let projection = Projection::new(firing, calibration);
        Self { firing, level, projection, open: None, last_azimuth: 0, finished: VecDeque::new() }
    }

    /// Takes a well-formed packet whose first laser fired at `time`.
    pub fn push(&mut self, packet: Packet, time: Time) {
        dispatch!(self.level, simd => self.push_with(simd, packet, time));
    }

    #[inline(always)]
    fn push_with<S: Simd>(&mut self, simd: S, packet: Packet, time: Time) {
        let (blocks, columns) = packet.columns();
        let column_s = self.firing.column_us * 1e-6;
        let spin_rad_s = self.azimuth_step(packet) * RADIANS_PER_COUNT / column_s as f32;
        // The HDL-64E sends both banks of one return, then both of the other. The rest pair neighbours.
        let twin_distance = packet.is_dual().then(|| if packet.banks() == 2 { 2 } else { 1 });
        for column in 0..columns {
            let azimuth = packet.azimuth(column * blocks);
            let start = time.plus(column as f64 * column_s);
            let mut sweep = self.sweep_for(azimuth, start);
            let time_s = start.since(sweep.span.start) as f32;
            let azimuth = (azimuth as f32 * RADIANS_PER_COUNT).sin_cos();
            for index in column * blocks..(column + 1) * blocks {
                let twin = twin_distance
                    .filter(|distance| index / distance % 2 == 1)
                    .map(|distance| packet.returns(index - distance));
                let bank = packet.bank(index).unwrap_or(0);
                let block = Block { bank, returns: packet.returns(index), twin, azimuth, spin_rad_s, time_s };
                self.projection.project(simd, &block, &mut sweep);
            }
            sweep.span.end = sweep.span.end.max(start.plus(column_s));
            self.open = Some(sweep);
        }
    }

    /// Ends the sweep in progress, as a partial one.
    pub fn flush(&mut self) {
        self.finished.extend(self.open.take().map(|sweep| Sweep { partial: true, ..sweep }));
    }

    /// The sweep that a column belongs to, after finishing the one before if it is over.
    #[inline(always)]
    fn sweep_for(&mut self, azimuth: u32, start: Time) -> Sweep {
        let last_azimuth = std::mem::replace(&mut self.last_azimuth, azimuth);
        // A small step back is encoder jitter, not most of a turn.
        let jitter = turned(azimuth, last_azimuth) < FULL_TURN / 100;
        let crossed = !jitter && turned(CUT_AZIMUTH, azimuth) < turned(CUT_AZIMUTH, last_azimuth);
        if self.open.as_ref().is_some_and(|sweep| !(0.0..MAX_SWEEP_S).contains(&start.since(sweep.span.start))) {
            self.flush();
        }
        match self.open.take() {
            Some(sweep) if !crossed => {
                self.last_azimuth = if jitter { last_azimuth } else { azimuth };
                sweep
            }
            Some(sweep) => {
                let next = Sweep::starting(start, sweep.len() + sweep.len() / 8);
                self.finished.push_back(sweep);
                next
            }
            None => Sweep { partial: true, ..Sweep::starting(start, 0) },
        }
    }

    /// The mean azimuth step between columns, leaving out the gap of a limited field of view.
    fn azimuth_step(&self, packet: Packet) -> f32 {
        let (blocks, columns) = packet.columns();
        let mut steps = [0; BLOCKS];
        let mut previous = self.last_azimuth;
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
