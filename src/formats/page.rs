//! One self-contained HTML page: a map in 3D with the trajectory, charts and facts.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use serde::Serialize;

use super::files::OutputFile;
use crate::error::Result;
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::math::{Time, Vec3};

const TEMPLATE: &str = include_str!("page.html");
const DATA_MARK: &str = "null /* data */";
/// Enough to show a town, in a page of a few megabytes.
pub const MAP_POINTS: usize = 200_000;
const MAX_CHART_POINTS: usize = 2000;

#[derive(Default, Serialize)]
pub struct Page {
    title: String,
    facts: Vec<(String, String)>,
    pub problems: Vec<String>,
    /// Positions are relative to this, and in centimetres, three numbers to a point.
    origin: [f64; 3],
    points: Vec<i32>,
    path: Vec<i32>,
    truth: Vec<i32>,
    used_fixes: Vec<i32>,
    rejected_fixes: Vec<i32>,
    /// On the live page, where the body is.
    pub body: Option<[f64; 3]>,
    charts: Vec<Chart>,
}

#[derive(Serialize)]
struct Chart {
    title: &'static str,
    /// Each with its name, and pairs of seconds and a value.
    lines: Vec<(String, Vec<[f32; 2]>)>,
}

/// One line of a chart.
pub struct Series {
    pub name: String,
    pub values: Vec<(Time, f64)>,
}

impl Page {
    pub fn new(title: impl Display) -> Self {
        Self { title: title.to_string(), ..Self::default() }
    }

    pub fn fact(&mut self, name: &str, value: impl Display) {
        self.facts.push((name.into(), value.to_string()));
    }

    fn centimetres(&self, positions: impl Iterator<Item = Vec3>) -> Vec<i32> {
        positions
            .flat_map(|position| {
                <[i32; 3]>::from((position - Vec3::from(self.origin)).map(|metres| (metres * 100.0) as i32))
            })
            .collect()
    }

    /// Call it before setting any other positions.
    pub fn set_points(&mut self, points: &[MapPoint]) {
        self.origin = points.first().map_or([0.0; 3], |point| point.position.into());
        self.points = self.centimetres(points.iter().map(|point| point.position));
    }

    pub fn set_path(&mut self, positions: impl Iterator<Item = Vec3>) {
        self.path = self.centimetres(positions);
    }

    pub fn set_truth(&mut self, positions: impl Iterator<Item = Vec3>) {
        self.truth = self.centimetres(positions);
    }

    pub fn set_used_fixes(&mut self, positions: impl Iterator<Item = Vec3>) {
        self.used_fixes = self.centimetres(positions);
    }

    pub fn set_rejected_fixes(&mut self, positions: impl Iterator<Item = Vec3>) {
        self.rejected_fixes = self.centimetres(positions);
    }

    /// Of a long series, each stretch is shown by its largest value, so that no peak is lost.
    pub fn chart(&mut self, title: &'static str, mut series: Vec<Series>) {
        series.retain(|one| !one.values.is_empty());
        let Some(start) = series.iter().filter_map(|one| one.values.first()).map(|(time, _)| *time).min() else {
            return;
        };
        let thinned = |Series { name, values }: Series| {
            let stretches = values.chunks(values.len() / MAX_CHART_POINTS + 1);
            let peaks =
                stretches.filter_map(|stretch| stretch.iter().max_by(|(_, a), (_, b)| a.abs().total_cmp(&b.abs())));
            (name, peaks.map(|(time, value)| [time.since(start) as f32, *value as f32]).collect())
        };
        self.charts.push(Chart { title, lines: series.into_iter().map(thinned).collect() });
    }

    /// With no `<`, so that no name can end the script that holds it.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default().replace('<', "\\u003c")
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        OutputFile::put(path, |out| out.write_all(TEMPLATE.replace(DATA_MARK, &self.to_json()).as_bytes()))
    }

    /// With no data of its own, the page keeps asking for live.json.
    pub fn live_html() -> &'static str {
        TEMPLATE
    }
}
