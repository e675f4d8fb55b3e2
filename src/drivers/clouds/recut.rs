//! Cuts clouds that are parts of a turn, or several turns, into sweeps of one turn each.

use super::cloud::{MAX_CLOUD_POINTS, is_return};
use crate::estimation::math::{Span, Time};
use crate::estimation::measurement::{Point, PointBatch, Turn};

/// A cloud that ends within this share of a turn from a sweep's end is not split.
const SLACK: f64 = 0.03;
/// A sweep that breaks off before this share of a turn is partial.
const MOST: f64 = 0.75;

pub struct Recutter {
    turn_s: f64,
    period_s: f64,
    open: Option<PointBatch>,
    last_end: Option<Time>,
}

impl Recutter {
    /// For clouds that come `period_s` apart.
    pub fn new(turn_s: f64, period_s: f64) -> Self {
        Self { turn_s, period_s, open: None, last_end: None }
    }

    /// The sweeps that are over with this cloud.
    pub fn push(&mut self, cloud: &PointBatch) -> Vec<PointBatch> {
        let slack_s = (SLACK * self.turn_s).min(self.period_s / 2.0);
        let mut from = cloud.span.start;
        // A window that slides repeats the turns of the cloud before.
        if let Some(end) = self.last_end.replace(cloud.span.end)
            && end.since(from) > self.turn_s / 2.0
            && end < cloud.span.end
        {
            from = end;
        }
        let mut sweeps = Vec::new();
        let belongs = |open: &PointBatch| (0.0..self.turn_s - slack_s).contains(&from.since(open.span.start));
        if !self.open.as_ref().is_some_and(|open| belongs(open) && open.points.len() < MAX_CLOUD_POINTS) {
            sweeps.extend(self.finish());
        }
        loop {
            let open = self
                .open
                .get_or_insert_with(|| PointBatch { span: Span { start: from, end: from }, ..PointBatch::default() });
            let full = open.span.start.plus(self.turn_s);
            let is_last = cloud.span.end.since(full) <= slack_s;
            let until = if is_last { cloud.span.end } else { full };
            let from_s = from.since(cloud.span.start) as f32;
            let until_s = if is_last { f32::INFINITY } else { until.since(cloud.span.start) as f32 };
            let delay_s = cloud.span.start.since(open.span.start) as f32;
            let within = cloud.points.iter().filter(|point| (from_s..until_s).contains(&point.time_s));
            for point in within.filter(|point| is_return(&point.position)) {
                open.points.push(Point { time_s: point.time_s + delay_s, ..point });
            }
            open.span.end = open.span.end.max(until);
            if full.since(until) <= slack_s {
                sweeps.extend(self.finish());
            }
            if is_last {
                return sweeps;
            }
            from = until;
        }
    }

    /// Ends the sweep in progress.
    pub fn finish(&mut self) -> Option<PointBatch> {
        let open = self.open.take()?;
        // A cloud of one instant stands for its whole period.
        let is_whole = open.span.seconds() + self.period_s.min(self.turn_s / 2.0) > MOST * self.turn_s;
        Some(PointBatch { turn: if is_whole { Turn::Ends } else { Turn::EndsPartial }, ..open })
    }
}
