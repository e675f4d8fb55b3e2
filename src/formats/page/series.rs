//! A value over time in bounded memory. Each cell of a grid keeps its lowest and highest sample, so no spike is lost.

use std::collections::VecDeque;

use itertools::Itertools;

use crate::estimation::math::Time;

/// About one for each pixel of a chart. With more, the cells are made twice as long.
const MAX_CELLS: usize = 800;
const FIRST_CELL_NS: i64 = 50_000_000;
/// A silence is a gap if it is over this long, and over this many times the interval before it.
const LEAST_GAP_S: f64 = 0.25;
const GAP_INTERVALS: f64 = 3.5;
/// That of the slowest stream.
const FIRST_INTERVAL_S: f64 = 1.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub time: Time,
    pub value: f64,
}

#[derive(Clone, Copy)]
pub struct Cell {
    pub lowest: Sample,
    pub highest: Sample,
    /// The largest standard deviation.
    pub sigma: Option<f64>,
    pub follows_gap: bool,
}

/// Times must not run backwards.
pub struct Series {
    cells: VecDeque<Cell>,
    cell_ns: i64,
    /// `None` in a gap.
    last: Option<Time>,
    interval_s: f64,
}

impl Default for Series {
    fn default() -> Self {
        Self { cells: VecDeque::new(), cell_ns: FIRST_CELL_NS, last: None, interval_s: FIRST_INTERVAL_S }
    }
}

impl Series {
    /// Its cells are never shorter than this.
    pub fn with_cell_ns(cell_ns: i64) -> Self {
        Self { cell_ns, ..Self::default() }
    }

    /// `None`, or a value that is not finite, leaves a gap.
    pub fn push(&mut self, time: Time, value: impl Into<Option<f64>>) {
        self.push_with_sigma(time, value.into(), None);
    }

    pub fn push_with_sigma(&mut self, time: Time, value: Option<f64>, sigma: Option<f64>) {
        let Some(value) = value.filter(|value| value.is_finite()) else {
            self.last = None;
            return;
        };
        let silence_s = self.last.replace(time).map(|last| time.since(last));
        let follows_gap = silence_s.is_none_or(|seconds| seconds > LEAST_GAP_S.max(GAP_INTERVALS * self.interval_s));
        self.interval_s = silence_s.filter(|seconds| *seconds > 0.0).unwrap_or(self.interval_s);
        let sample = Sample { time, value };
        self.add(Cell { lowest: sample, highest: sample, sigma: sigma.filter(|sigma| sigma.is_finite()), follows_gap });
        while self.cells.len() > MAX_CELLS {
            self.cell_ns *= 2;
            std::mem::take(&mut self.cells).into_iter().for_each(|cell| self.add(cell));
        }
    }

    fn add(&mut self, cell: Cell) {
        let index = |cell: &Cell| cell.lowest.time.0.div_euclid(self.cell_ns);
        match self.cells.back_mut().filter(|last| index(last) == index(&cell)) {
            Some(last) => last.absorb(&cell),
            None => self.cells.push_back(cell),
        }
    }

    pub fn forget_before(&mut self, time: Time) {
        self.cells.drain(..self.cells.partition_point(|cell| cell.lowest.time < time));
    }

    pub fn cell_s(&self) -> f64 {
        Time(self.cell_ns).since(Time(0))
    }

    /// The cells between one gap and the next. A gap within one cell does not show.
    pub fn runs(&self) -> Vec<Vec<Cell>> {
        self.cells.iter().copied().collect_vec().chunk_by(|_, next| !next.follows_gap).map(<[Cell]>::to_vec).collect()
    }
}

impl Cell {
    fn absorb(&mut self, later: &Cell) {
        if later.lowest.value < self.lowest.value {
            self.lowest = later.lowest;
        }
        if later.highest.value >= self.highest.value {
            self.highest = later.highest;
        }
        self.sigma = self.sigma.into_iter().chain(later.sigma).reduce(f64::max);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: f64) -> Time {
        Time(0).plus(seconds)
    }

    #[test]
    fn ten_hours_keep_a_spike_either_way_with_its_time() {
        let mut series = Series::default();
        let spikes = [Sample { time: at(1234.5), value: 100.0 }, Sample { time: at(30_000.1), value: -7.0 }];
        for time in (0..360_000).map(|tenth| Time(tenth * 100_000_000)) {
            series.push(time, spikes.iter().find(|spike| spike.time == time).map_or(0.05, |spike| spike.value));
        }
        let [cells] = &series.runs()[..] else { panic!("it has a gap") };
        assert!((MAX_CELLS / 2..=MAX_CELLS).contains(&cells.len()), "{}", cells.len());
        let unusual = cells.iter().flat_map(|cell| [cell.lowest, cell.highest]).filter(|sample| sample.value != 0.05);
        assert_eq!(unusual.collect_vec(), spikes);
    }

    #[test]
    fn a_missing_value_and_a_silence_are_gaps_but_a_slow_rate_is_not() {
        let run_lengths = |samples: &[(f64, f64)]| {
            let mut series = Series::default();
            samples.iter().for_each(|(seconds, value)| series.push(at(*seconds), *value));
            series.runs().iter().map(Vec::len).collect_vec()
        };
        assert_eq!(run_lengths(&[(0.0, 1.0), (0.1, 1.0), (0.2, f64::NAN), (0.3, 1.0)]), [2, 1]);
        assert_eq!(run_lengths(&[(0.0, 1.0), (0.1, 1.0), (1.1, 1.0), (1.2, 1.0)]), [2, 2]);
        assert_eq!(run_lengths(&[(0.0, 1.0), (1.0, 1.0), (3.0, 1.0), (4.0, 1.0)]), [4]);
    }
}
