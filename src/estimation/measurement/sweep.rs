//! The windows of points that are matched at once, and how they are cut from a lidar's batches.
//!
//! Where the driver marks turns, a sweep is one turn. Otherwise it is as many batches as come nearest to a tenth of a
//! second. A batch is never split, since a slow scanner needs all of its one long batch to see enough.

use super::points::{PointBatch, Points, Turn};
use crate::estimation::math::{Pose, Span, Time, TwistSize};

/// The length of a sweep where no turns are marked.
pub const SWEEP_S: f64 = 0.1;
/// Many times any lidar's turn. It bounds the memory when stamps stand still.
const MAX_POINTS: usize = 1 << 22;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sweep {
    pub span: Span,
    pub points: Points,
    /// Some of it is missing: the stream began or broke off within it, or it was cut at the limit of its size.
    pub is_partial: bool,
    /// Known where it was decoded from packets.
    pub model: Option<&'static str>,
    pub vantage: Vantage,
}

/// Which lidar took a sweep and from where, as the estimator knew it then.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Vantage {
    /// Its place among the rig's lidars.
    pub lidar: usize,
    pub body_from_lidar: Pose,
    /// What has been added to the sweep's times.
    pub offset_s: f64,
    /// How far that mount and that clock may misplace its points against the first lidar's.
    pub sigma: TwistSize,
}

impl From<Sweep> for PointBatch {
    fn from(Sweep { span, points, is_partial, model, .. }: Sweep) -> Self {
        Self { span, points, turn: if is_partial { Turn::EndsPartial } else { Turn::Ends }, model }
    }
}

/// Cuts one lidar's batches into sweeps.
#[derive(Default)]
pub struct SweepCutter {
    open: Option<Sweep>,
    /// The size of the last sweep, which the next is likely to have.
    last_points: usize,
    pauses: Pauses,
}

/// The time that a lidar rests between its batches, as a flash lidar or one with a narrow view does.
#[derive(Clone, Debug, Default)]
struct Pauses {
    last_end: Option<Time>,
    last_s: f64,
}

impl Pauses {
    /// Whether a sweep is over, which a batch of this `span` has brought to `sweep_s`.
    fn ends_sweep(&mut self, span: Span, turn: Turn, sweep_s: f64) -> bool {
        let last_s = self.last_end.replace(span.end).map_or(0.0, |end| span.start.since(end).max(0.0));
        // The shorter of the last two is expected next, since one alone may be an outage.
        let pause_s = last_s.min(std::mem::replace(&mut self.last_s, last_s));
        match turn {
            Turn::Unknown => sweep_s + pause_s + (span.seconds() + pause_s) / 2.0 >= SWEEP_S,
            Turn::Continues => false,
            Turn::Ends | Turn::EndsPartial => true,
        }
    }
}

/// Counts sweeps without gathering their points.
#[derive(Clone, Debug, Default)]
pub struct SweepCounter {
    open_since: Option<Time>,
    pauses: Pauses,
}

impl SweepCounter {
    pub fn is_ended_by(&mut self, &PointBatch { span, turn, .. }: &PointBatch) -> bool {
        let start = self.open_since.take().filter(|start| *start <= span.start).unwrap_or(span.start);
        let is_over = self.pauses.ends_sweep(span, turn, span.end.since(start));
        self.open_since = (!is_over).then_some(start);
        is_over
    }
}

impl SweepCutter {
    /// The sweeps that are over with this batch. There are two if it also shows that the one before broke off.
    pub fn push(&mut self, batch: PointBatch) -> impl Iterator<Item = Sweep> + use<> {
        let broken_off = self.open.take_if(|open| !continues(open, &batch));
        let PointBatch { span, turn, .. } = batch;
        let mut sweep = self.add(batch);
        let is_over = self.pauses.ends_sweep(span, turn, sweep.span.seconds());
        let finished = if is_over || sweep.points.len() > MAX_POINTS {
            sweep.is_partial = !is_over || turn == Turn::EndsPartial;
            self.last_points = sweep.points.len();
            Some(sweep)
        } else {
            self.open = Some(sweep);
            None
        };
        broken_off.map(|sweep| Sweep { is_partial: true, ..sweep }).into_iter().chain(finished)
    }

    /// The sweep that is still growing.
    pub fn open(&self) -> Option<&Sweep> {
        self.open.as_ref()
    }

    /// At the end of the stream, what is left.
    pub fn finish(&mut self) -> Option<Sweep> {
        self.open.take().map(|sweep| Sweep { is_partial: true, ..sweep })
    }

    /// The open sweep with the batch added.
    fn add(&mut self, PointBatch { span, points, turn, model }: PointBatch) -> Sweep {
        let starting = |points| Sweep { span, points, is_partial: false, model, vantage: Vantage::default() };
        let mut sweep = match self.open.take() {
            Some(open) => open,
            None if turn == Turn::Continues => starting(Points::with_capacity(self.last_points + self.last_points / 8)),
            None => return starting(points),
        };
        sweep.points.append(&points, span.start.since(sweep.span.start) as f32);
        sweep.span.end = sweep.span.end.max(span.end);
        sweep
    }
}

/// Whether the batch belongs to the open sweep. If not, some batches were lost or the clock was set.
fn continues(open: &Sweep, batch: &PointBatch) -> bool {
    match batch.turn {
        Turn::Unknown => batch.span.start >= open.span.start && batch.span.start.since(open.span.end) < SWEEP_S,
        Turn::Continues | Turn::Ends | Turn::EndsPartial => batch.span.start == open.span.start,
    }
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;
    use crate::estimation::math::Time;
    use crate::estimation::measurement::points::Point;

    /// A batch with one point, at its end.
    fn batch(start_ms: i64, end_ms: i64, turn: Turn) -> PointBatch {
        let span = Span { start: Time(start_ms * 1_000_000), end: Time(end_ms * 1_000_000) };
        let mut points = Points::default();
        points.push(Point { time_s: span.seconds() as f32, ..Point::default() });
        PointBatch { span, points, turn, model: None }
    }

    fn cut(batches: impl IntoIterator<Item = PointBatch>) -> Vec<Sweep> {
        let mut cutter = SweepCutter::default();
        batches.into_iter().flat_map(|batch| cutter.push(batch)).collect()
    }

    /// Each sweep's start and end in milliseconds, with a question mark if it is partial.
    fn outline(sweeps: &[Sweep]) -> String {
        let one = |Sweep { span, is_partial, .. }: &Sweep| {
            format!("{}-{}{}", span.start.0 / 1_000_000, span.end.0 / 1_000_000, if *is_partial { "?" } else { "" })
        };
        sweeps.iter().map(one).join(" ")
    }

    #[test]
    fn a_marked_turn_is_one_sweep_however_long_it_takes() {
        let sweeps = cut([
            batch(0, 30, Turn::EndsPartial),
            batch(30, 150, Turn::Continues),
            batch(30, 230, Turn::Ends),
            batch(230, 280, Turn::Ends),
        ]);
        assert_eq!(outline(&sweeps), "0-30? 30-230 230-280");
        assert_eq!(sweeps[1].points.time_s, [0.12, 0.2]);
    }

    #[test]
    fn a_turn_whose_end_was_lost_does_not_run_into_the_next() {
        assert_eq!(outline(&cut([batch(0, 90, Turn::Continues), batch(100, 200, Turn::Ends)])), "0-90? 100-200");
    }

    #[test]
    fn unmarked_batches_of_any_length_are_gathered_by_time() {
        for (length_ms, expected) in [(1, "0-100 100-200"), (25, "0-100 100-200"), (70, "0-70 70-140"), (900, "0-900")]
        {
            let starts = (0..200).step_by(length_ms as usize);
            let sweeps = cut(starts.map(|start| batch(start, start + length_ms, Turn::Unknown)));
            assert!(outline(&sweeps).starts_with(expected), "{}", outline(&sweeps));
            let last_s = sweeps[0].points.time_s.last().unwrap();
            assert!((f64::from(*last_s) - sweeps[0].span.seconds()).abs() < 1e-6);
        }
    }

    #[test]
    fn short_batches_with_steady_pauses_are_whole_sweeps_at_once() {
        for (length_ms, period_ms, last) in [(0, 100, "500-500"), (50, 200, "1000-1050"), (0, 500, "2500-2500")] {
            let sweeps =
                cut((0..6).map(|index| batch(index * period_ms, index * period_ms + length_ms, Turn::Unknown)));
            assert!(sweeps.len() == 6 && outline(&sweeps).ends_with(last), "{}", outline(&sweeps));
            assert!(sweeps[2..].iter().all(|sweep| !sweep.is_partial));
        }
    }

    #[test]
    fn a_gap_or_a_clock_that_is_set_back_ends_an_unmarked_sweep() {
        let sweeps = cut([500, 900, 0].map(|start| batch(start, start + 20, Turn::Unknown)));
        assert_eq!(outline(&sweeps), "500-520? 900-920?");
    }
}
