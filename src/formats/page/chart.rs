//! What the page's script needs to draw a chart over time.

use itertools::Itertools;
use serde::Serialize;

use super::series::{Cell, Sample, Series};
use crate::estimation::math::Time;

pub struct Chart<'a> {
    pub title: &'static str,
    /// The label of the upright axis, before the unit.
    pub quantity: &'static str,
    pub unit: &'static str,
    pub scale: Scale,
    pub lines: Vec<(String, Trace, &'a Series)>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Scale {
    Linear,
    Log,
    /// Linear, with ticks at whole numbers only.
    Count,
}

/// Which samples of each cell are drawn.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Trace {
    /// The lowest and the highest.
    Range,
    /// The highest, of a value that does harm only if it is large.
    Peak,
    /// The lowest, of what the other lines should stay under. It is dashed.
    Limit,
}

/// A chart as the script reads it.
#[derive(Serialize)]
pub struct Figure {
    /// The heading that it stands under.
    section: String,
    title: &'static str,
    quantity: &'static str,
    unit: &'static str,
    scale: Scale,
    lines: Vec<Line>,
}

#[derive(Serialize)]
struct Line {
    name: String,
    trace: Trace,
    cell_s: f64,
    /// Between the gaps. Each point is seconds, a value, and its standard deviation if it has one.
    runs: Vec<Vec<Vec<f64>>>,
}

impl Chart<'_> {
    /// `None` if no line has a sample.
    pub(super) fn figure(self, section: &str, mut seconds: impl FnMut(Time) -> f64) -> Option<Figure> {
        let Self { title, quantity, unit, scale, .. } = self;
        let mut lines = Vec::new();
        for (name, trace, series) in self.lines {
            let mut points = |cell: &Cell| {
                let point = |Sample { time, value }| {
                    [seconds(time), rounded(value)].into_iter().chain(cell.sigma.map(rounded)).collect_vec()
                };
                trace.samples(cell).map(point).collect_vec()
            };
            let runs = series.runs().iter().map(|run| run.iter().flat_map(&mut points).collect()).collect_vec();
            if !runs.is_empty() {
                lines.push(Line { name, trace, cell_s: series.cell_s(), runs });
            }
        }
        (!lines.is_empty()).then(|| Figure { section: section.into(), title, quantity, unit, scale, lines })
    }
}

impl Trace {
    /// In the order of time.
    fn samples(self, cell: &Cell) -> impl Iterator<Item = Sample> {
        let both = match self {
            Self::Range => [cell.lowest, cell.highest],
            Self::Peak => [cell.highest; 2],
            Self::Limit => [cell.lowest; 2],
        };
        both.into_iter().sorted_by_key(|sample| sample.time).dedup()
    }
}

/// To four digits, which keeps the page small.
fn rounded(value: f64) -> f64 {
    format!("{value:.3e}").parse().unwrap_or(value)
}
