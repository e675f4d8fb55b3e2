//! One self-contained HTML page: a map in 3D with the trajectory, charts and facts.

pub mod timeline;

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use serde::Serialize;

use crate::error::Result;
use crate::eval;
use crate::files::OutputFile;
use crate::mapping::point::MapPoint;
use crate::math::{Poses, Time, Vec3};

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
    /// On the live page, where the body is.
    pub body: Option<[f64; 3]>,
    charts: Vec<Chart>,
}

#[derive(Serialize)]
struct Chart {
    title: &'static str,
    /// Each with its name, and pairs of seconds and a value.
    lines: Vec<(&'static str, Vec<[f32; 2]>)>,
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

    /// Call it before `set_trajectory`.
    pub fn set_points(&mut self, points: &[MapPoint]) {
        self.origin = points.first().map_or([0.0; 3], |point| point.position.into());
        self.points = self.centimetres(points.iter().map(|point| point.position));
    }

    /// With the error against `truth`, if there is one.
    pub fn set_trajectory(&mut self, poses: &Poses, truth: Option<&Poses>) {
        let stride = poses.poses.len() / 20_000 + 1;
        self.path = self.centimetres(poses.poses.iter().step_by(stride).map(|pose| pose.translation.vector));
        let Some((truth, score)) = truth.and_then(|truth| Some((truth, eval::score(poses, truth).ok()?))) else {
            return;
        };
        self.fact("path", format_args!("{:.1} m", score.path_m));
        score.drift_percent.inspect(|percent| self.fact("drift", format_args!("{percent:.3} %")));
        self.fact("absolute error", format_args!("{:.3} m RMS", score.absolute_m));
        let (times, pairs): (Vec<Time>, Vec<_>) = poses
            .times
            .iter()
            .zip(&poses.poses)
            .filter_map(|(time, pose)| Some((*time, (*pose, truth.at(*time)?))))
            .unzip();
        let back = eval::alignment(&pairs).inverse();
        self.truth = self.centimetres(pairs.iter().step_by(stride).map(|(_, truth)| (back * truth).translation.vector));
        let misses: Vec<(Time, Vec3)> = times
            .into_iter()
            .zip(pairs.iter().map(|(pose, truth)| pose.translation.vector - (back * truth).translation.vector))
            .collect();
        let line = |size: fn(&Vec3) -> f64| misses.iter().map(|(time, miss)| (*time, size(miss))).collect();
        self.chart(
            "Error against the truth, m",
            vec![("level", line(|miss| miss.xy().norm())), ("height", line(|miss| miss.z))],
        );
    }

    /// Of a long line, each stretch is shown by its largest value, so that no peak is lost.
    fn chart(&mut self, title: &'static str, lines: Vec<(&'static str, Vec<(Time, f64)>)>) {
        let Some(start) = lines.iter().filter_map(|(_, line)| line.first()).map(|(time, _)| *time).min() else {
            return;
        };
        let thinned = |line: &[(Time, f64)]| {
            let peaks = line
                .chunks(line.len() / MAX_CHART_POINTS + 1)
                .filter_map(|chunk| chunk.iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())));
            peaks.map(|(time, value)| [time.since(start) as f32, *value as f32]).collect()
        };
        self.charts.push(Chart {
            title,
            lines: lines
                .iter()
                .filter(|(_, line)| !line.is_empty())
                .map(|(name, line)| (*name, thinned(line)))
                .collect(),
        });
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
