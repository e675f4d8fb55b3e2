//! A few seconds of a lidar's clouds, and what comes of tracking them under one convention.

use itertools::Itertools;

use crate::drivers::clouds::cloud::{Cloud, sample, stride_for};
use crate::drivers::clouds::convention::{Convention, Geometry, Interpreter};

use crate::drivers::clouds::glimpse::Glimpse;
use crate::error::Result;
use crate::estimation::mapping::blur::blur_m;
use crate::estimation::math::{TimedPose, TwistSize, quantile, se3};
use crate::estimation::measurement::{PointBatch, Reading, SensorId};
use crate::estimation::odometry::{Event, Refined};
use crate::formats::config::Config;
use crate::formats::config::lidar::Lidar;
use crate::formats::reader::CloudSource;

/// It lasts this long, or else so many sweeps.
const SECONDS: f64 = 3.0;
const MIN_SWEEPS: f64 = 12.0;
const MAX_CLOUDS: usize = 10_000;
/// Clouds are thinned to about this many points for the whole stretch.
const POINTS: f64 = 4e6;

pub const GROUPS: usize = 3;

pub struct Stretch {
    pub clouds: Vec<Cloud>,
}

pub struct Tracked {
    /// Of each group of its sweeps. A slip or a gap spoils only one.
    pub blurs_m: [f64; GROUPS],

    pub poses: Vec<TimedPose>,
    /// The median of the sweeps' lengths.
    pub sweep_s: f64,
}

impl Stretch {
    /// The next. `None` at the end of the recording.
    pub fn read(source: &mut dyn CloudSource, period_s: f64) -> Result<Option<Self>> {
        let count = ((SECONDS / period_s).max(MIN_SWEEPS).ceil() as usize).min(MAX_CLOUDS);
        let mut clouds = Vec::new();
        while clouds.len() < count
            && let Some(cloud) = source.next_cloud()?
        {
            let stride = stride_for((cloud.points.len() * count) as f64 / POINTS);
            clouds.push(if stride > 1 { cloud.thinned(stride) } else { cloud });
        }
        Ok((clouds.len() > count / 2).then_some(Self { clouds }))
    }

    /// Of each of its quarters.
    pub fn glimpses(&self, geometry: Geometry) -> impl Iterator<Item = Glimpse> {
        self.clouds.chunks(self.clouds.len().div_ceil(4)).map(move |quarter| {
            let mut clouds = quarter.to_vec();
            clouds.iter_mut().for_each(|cloud| geometry.apply(cloud));
            Glimpse::of(clouds.iter().map(|cloud| &cloud.points))
        })
    }

    /// `config` has the lidar `alone`.
    pub fn track(&self, convention: Convention, config: &Config) -> Result<Tracked> {
        let mut interpreter = Interpreter::new(convention);
        let sweeps = self.clouds.iter().flat_map(|cloud| interpreter.push(cloud.clone())).collect_vec();
        let ranges = sweeps.iter().flat_map(|sweep| sample(&sweep.points, 200)).map(|(_, position)| position.norm());
        let range_m = quantile(&mut ranges.collect_vec(), 0.5).map_or(1.0, f64::from);
        let sweep_s = quantile(&mut sweeps.iter().map(|sweep| sweep.span.seconds()).collect_vec(), 0.5).unwrap_or(0.0);
        let ends = sweeps.iter().map(|sweep| sweep.span.end).collect_vec();
        let refined = track(sweeps.into_iter(), config)?;
        let of_group = |group: usize| {
            let group_of = |sweep: usize| GROUPS * sweep / ends.len().max(1);
            let own = refined.iter().filter(|one| group_of(ends.partition_point(|end| *end < one.time)) == group);
            blur_m(own, (0..ends.len()).filter(|sweep| group_of(*sweep) == group).count(), range_m)
        };
        Ok(Tracked {
            blurs_m: std::array::from_fn(of_group),

            poses: refined.iter().map(Refined::timed_pose).collect(),
            sweep_s,
        })
    }
}

impl Tracked {
    /// Whether the lidar got farther than this from where it began.
    pub fn moves_beyond(&self, least: TwistSize) -> bool {
        let from_first = |one: &TimedPose| TwistSize::of(&se3::log(&self.poses[0].pose.inv_mul(&one.pose)));
        self.poses.iter().map(from_first).any(|moved| moved.linear > least.linear || moved.angular > least.angular)
    }
}

/// With one lidar as its only sensor, so that no other's fault counts.
pub fn alone(config: &Config, id: SensorId) -> Config {
    let Lidar { mount, mask, .. } = config.lidar_keys(id).cloned().unwrap_or_default();
    Config { lidar: Lidar { mount, mask, ..Lidar::default() }, ..Config::default() }
}

pub fn track(sweeps: impl Iterator<Item = PointBatch>, config: &Config) -> Result<Vec<Refined>> {
    let mut estimator = config.estimator(&config.rig(&[SensorId::LIDAR]))?;
    for sweep in sweeps {
        estimator.handle(Event::Measured(Reading { sensor: SensorId::LIDAR, measurement: sweep.into() }));
        estimator.finish_jobs();
    }
    estimator.flush();
    estimator.finish_jobs();
    Ok(estimator.take_refined(true))
}
