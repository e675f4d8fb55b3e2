//! The page's data, and the one file that holds it with its style and scripts.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use serde::Serialize;

use super::band::Band;
use super::chart::{Chart, Figure};
use super::run_clock::RunClock;
use crate::error::Result;
use crate::estimation::mapping::point::MapPoint;
use crate::estimation::math::{Time, Vec3};
use crate::estimation::odometry::{Reason, State};
use crate::formats::files::OutputFile;

const TEMPLATE: &str = concat!(
    include_str!("page.html"),
    "<style>\n",
    include_str!("page.css"),
    "</style>\n<script>\n\"use strict\";\n",
    include_str!("dom.js"),
    include_str!("axes.js"),
    include_str!("map.js"),
    include_str!("charts.js"),
    include_str!("cursor.js"),
    include_str!("page.js"),
    "</script>\n</html>\n",
);
const DATA_MARK: &str = "null /* data */";
/// Enough to show a town, in a page of a few megabytes.
pub const MAP_POINTS: usize = 200_000;

#[derive(Default, Serialize)]
pub struct Page {
    title: String,
    facts: Vec<(String, String)>,
    pub problems: Vec<String>,
    /// Positions are relative to this, and in centimetres, three numbers to a point.
    origin: [f64; 3],
    points: Vec<i32>,
    path: Vec<i32>,
    /// The time of each point of the path.
    path_s: Vec<f64>,
    truth: Vec<i32>,
    used_fixes: Vec<i32>,
    rejected_fixes: Vec<i32>,
    /// On the live page, where the body is.
    pub body: Option<[f64; 3]>,
    /// On the live page, the Unix time of the epoch.
    epoch_unix_s: Option<f64>,
    /// Times are in seconds after this, which is the first that the page was given.
    #[serde(skip)]
    epoch: Option<Time>,
    states: Vec<ShownStretch>,
    charts: Vec<Figure>,
}

#[derive(Serialize)]
struct ShownStretch {
    from: f64,
    to: f64,
    state: State,
    reason: Option<Reason>,
    held_s: Option<f64>,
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

    /// To the millisecond.
    fn seconds(&mut self, time: Time) -> f64 {
        (time.since(*self.epoch.get_or_insert(time)) * 1e3).round() / 1e3
    }

    /// Makes the time axis show the time of day. Call it before giving any other time.
    pub fn set_epoch(&mut self, epoch: Time, on_real_time_clock: Time) {
        self.epoch = Some(epoch);
        self.epoch_unix_s = Some(on_real_time_clock.since(Time(0)));
    }

    /// Call it before setting any other positions.
    pub fn set_points(&mut self, points: &[MapPoint]) {
        self.origin = points.first().map_or([0.0; 3], |point| point.position.into());
        self.points = self.centimetres(points.iter().map(|point| point.position));
    }

    pub fn set_path(&mut self, places: impl Iterator<Item = (Time, Vec3)> + Clone) {
        let mut clock = RunClock::default();
        self.path_s = places.clone().map(|(time, _)| self.seconds(clock.follow(time))).collect();
        self.path = self.centimetres(places.map(|(_, position)| position));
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

    pub fn set_states(&mut self, band: &Band) {
        let shown = band.stretches().map(|stretch| ShownStretch {
            from: self.seconds(stretch.span.start),
            to: self.seconds(stretch.span.end),
            state: stretch.worst.state,
            reason: stretch.worst.reason,
            held_s: stretch.held_s.map(|seconds| (seconds * 1e3).round() / 1e3),
        });
        self.states = shown.collect();
    }

    /// Under the heading `section`, or beside the state if that is empty. A chart with no sample is left out.
    pub fn chart(&mut self, section: &str, chart: Chart) {
        let figure = chart.figure(section, |time| self.seconds(time));
        self.charts.extend(figure);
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
