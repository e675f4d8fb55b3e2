//! Gathers a spinning lidar's columns into batches of points, and marks where each turn ends.

use std::collections::VecDeque;

use crate::drivers::intake::Intake;
use crate::estimation::math::{Span, Time};
use crate::estimation::measurement::{PointBatch, Points, Turn};

/// Azimuths count hundredths of a degree, clockwise from the front.
pub const FULL_TURN: u32 = 36_000;
pub const RADIANS_PER_COUNT: f32 = std::f32::consts::TAU / FULL_TURN as f32;
/// The seam lies at the rear, where a vehicle has least need of the view.
pub const SEAM: u32 = FULL_TURN / 2;
/// The slowest motor setting turns in 0.2 s. A longer turn means a stalled motor or a break in the stream.
pub const MAX_TURN_S: f64 = 0.25;
/// The time after a blind sector is worked out from the spin, and the next packet's stamp may be this much before it.
const OVERLAP_S: f64 = 0.002;
/// Each batch is an event for the estimator and a line of the log, so one for each packet would be too many.
pub const BATCH_S: f64 = 0.02;

#[derive(Default)]
pub struct Turns {
    open: Option<OpenTurn>,
    /// The end of a turn that its decoder has closed, with the room that its last batch took.
    closed: Option<(Time, usize)>,
    pub last_azimuth: u32,
    finished: VecDeque<PointBatch>,
}

/// The turn in progress, with those of its points that have not been given out.
struct OpenTurn {
    span: Span,
    /// How its last batch is marked if it reaches the seam.
    ending: Turn,
    points: Points,
    batch_start: Time,
}

/// Where a column's points go.
pub struct Slot<'a> {
    pub points: &'a mut Points,
    /// The column's start, in seconds from the turn's.
    pub time_s: f32,
}

/// The clockwise angle from one azimuth to another.
pub fn turned(from: u32, to: u32) -> u32 {
    (to + FULL_TURN - from % FULL_TURN) % FULL_TURN
}

impl Turns {
    #[inline(always)]
    pub fn column(&mut self, azimuth: u32, Span { start, end }: Span) -> Slot<'_> {
        let start = match &self.open {
            Some(open) if start < open.span.start && open.span.start.since(start) < OVERLAP_S => open.span.start,
            _ => start,
        };
        self.make_way_for(azimuth, start);
        let open = self.open.get_or_insert_with(|| match self.closed.take() {
            Some((ended, capacity)) if start.since(ended) < MAX_TURN_S => OpenTurn::new(start, Turn::Ends, capacity),
            _ => OpenTurn::new(start, Turn::EndsPartial, 0),
        });
        open.span.end = open.span.end.max(end);
        Slot { time_s: start.since(open.span.start) as f32, points: &mut open.points }
    }

    /// The last column was the last of its turn, which so need not wait for the next to begin.
    pub fn close(&mut self) {
        if let Some(OpenTurn { span, points, ending, .. }) = self.open.take() {
            self.closed = Some((span.end, points.x.capacity()));
            self.give_out(span, points, ending);
        }
    }

    /// Ends the turn in progress, as a partial one.
    pub fn flush(&mut self) {
        if let Some(OpenTurn { span, points, .. }) = self.open.take() {
            self.give_out(span, points, Turn::EndsPartial);
        }
    }

    pub fn hand_over(&mut self, intake: &mut Intake) {
        let model = intake.tally.lidar.model;
        self.finished.drain(..).for_each(|batch| intake.accept_timed(PointBatch { model, ..batch }.into()));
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
        if !is_jitter && turned(SEAM, azimuth) < turned(SEAM, last_azimuth) {
            let next = OpenTurn::new(start, Turn::Ends, open.points.x.capacity());
            let OpenTurn { span, points, ending, .. } = std::mem::replace(open, next);
            return self.give_out(span, points, ending);
        }
        if is_jitter {
            self.last_azimuth = last_azimuth;
        }
        if start.since(open.batch_start) >= BATCH_S || open.points.is_too_many_for_a_batch() {
            open.batch_start = start;
            let next = Points::with_capacity(open.points.x.capacity());
            let points = std::mem::replace(&mut open.points, next);
            let span = open.span;
            self.give_out(span, points, Turn::Continues);
        }
    }

    fn give_out(&mut self, span: Span, points: Points, turn: Turn) {
        self.finished.push_back(PointBatch { span, points, turn, model: None });
    }
}

impl OpenTurn {
    fn new(start: Time, ending: Turn, capacity: usize) -> Self {
        Self { span: Span { start, end: start }, ending, points: Points::with_capacity(capacity), batch_start: start }
    }
}
