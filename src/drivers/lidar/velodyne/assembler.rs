//! Gathers timed packets into batches of points, column by column, and marks where each turn ends.

use std::collections::VecDeque;

use fearless_simd::{Level, Simd, dispatch};

use super::calibration::Calibration;
use super::model::Firing;
use super::packet::{BLOCKS, DataPacket, FULL_TURN, turned};
use super::projection::{Block, Projector};
use crate::estimation::math::{Span, Time, quantile};
use crate::estimation::measurement::{PointBatch, Points, Turn};

/// The seam lies at the rear, where a vehicle has least need of the view.
const CUT_AZIMUTH: u32 = FULL_TURN / 2;
/// The slowest motor setting turns in 0.2 s. A longer turn means a stalled motor or a break in the stream.
const MAX_TURN_S: f64 = 0.25;
/// Each batch is an event for the estimator and a line of the log, so one for each packet would be too many.
const BATCH_S: f64 = 0.02;
const RADIANS_PER_COUNT: f32 = std::f32::consts::TAU / FULL_TURN as f32;

pub struct Assembler {
    pub firing: Firing,
    level: Level,
    projection: Projector,
    open: Option<OpenTurn>,
    last_azimuth: u32,
    pub finished: VecDeque<PointBatch>,
}

/// The turn in progress, with those of its points that have not been given out.
struct OpenTurn {
    span: Span,
    /// How its last batch is marked if it reaches the seam.
    ending: Turn,
    points: Points,
    batch_start: Time,
}

impl Assembler {
    pub fn new(firing: Firing, calibration: &Calibration, level: Level) -> Self {
        let projection = Projector::new(firing, calibration);
        Self { firing, level, projection, open: None, last_azimuth: 0, finished: VecDeque::new() }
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
            self.make_way_for(azimuth, start);
            let open = self.open.get_or_insert_with(|| OpenTurn::new(start, Turn::EndsPartial, 0));
            let time_s = start.since(open.span.start) as f32;
            let azimuth = (azimuth as f32 * RADIANS_PER_COUNT).sin_cos();
            for index in column * blocks..(column + 1) * blocks {
                let twin = twin_distance
                    .filter(|distance| index / distance % 2 == 1)
                    .map(|distance| packet.returns(index - distance));
                let bank = packet.bank(index).unwrap_or(0);
                let block = Block { bank, returns: packet.returns(index), twin, azimuth, spin_rad_s, time_s };
                self.projection.project(simd, &block, &mut open.points);
            }
            open.span.end = open.span.end.max(start.plus(column_s));
        }
    }

    /// Ends the turn in progress, as a partial one.
    pub fn flush(&mut self) {
        if let Some(OpenTurn { span, points, .. }) = self.open.take() {
            self.give_out(span, points, Turn::EndsPartial);
        }
    }

    /// Gives out the batch before this column, if that batch or its turn is over.
    #[inline(always)]
    fn make_way_for(&mut self, azimuth: u32, start: Time) {
        let last_azimuth = std::mem::replace(&mut self.last_azimuth, azimuth);
        let Some(open) = &mut self.open else { return };
        // A small step back is encoder jitter, not most of a turn.
        let is_jitter = turned(azimuth, last_azimuth) < FULL_TURN / 100;
        if !(0.0..MAX_TURN_S).contains(&start.since(open.span.start)) {
            return self.flush();
        }
        if !is_jitter && turned(CUT_AZIMUTH, azimuth) < turned(CUT_AZIMUTH, last_azimuth) {
            let next = OpenTurn::new(start, Turn::Ends, open.points.x.capacity());
            let OpenTurn { span, points, ending, .. } = std::mem::replace(open, next);
            return self.give_out(span, points, ending);
        }
        if is_jitter {
            self.last_azimuth = last_azimuth;
        }
        if start.since(open.batch_start) >= BATCH_S {
            open.batch_start = start;
            let next = Points::with_capacity(open.points.x.capacity());
            let points = std::mem::replace(&mut open.points, next);
            let span = open.span;
            self.give_out(span, points, Turn::Continues);
        }
    }

    fn give_out(&mut self, span: Span, points: Points, turn: Turn) {
        self.finished.push_back(PointBatch { span, points, turn, model: Some(self.firing.model.name()) });
    }

    /// The mean azimuth step between columns, leaving out the gap of a limited field of view.
    fn azimuth_step(&self, packet: DataPacket, blocks: usize) -> f32 {
        let columns = BLOCKS / blocks;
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

impl OpenTurn {
    fn new(start: Time, ending: Turn, capacity: usize) -> Self {
        Self { span: Span { start, end: start }, ending, points: Points::with_capacity(capacity), batch_start: start }
    }
}
