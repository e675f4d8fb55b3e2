//! A few seconds of a lidar's clouds, and what comes of tracking them under one convention.

use itertools::Itertools;

use crate::drivers::clouds::cloud::{Cloud, sample, stride_for};
use crate::drivers::clouds::convention::{CloudTally, Convention, Interpreter};
use crate::drivers::clouds::view::Directions;
use crate::error::Result;
use crate::estimation::mapping::blur::blur_m;
use crate::estimation::math::{TimedPose, TwistSize, quantile, se3};
use crate::estimation::measurement::{Points, Reading, SensorId};
use crate::estimation::odometry::Event;
use crate::formats::config::Config;
use crate::formats::reader::CloudSource;

/// It lasts this long, or else so many sweeps.
const SECONDS: f64 = 3.0;
const MIN_SWEEPS: f64 = 12.0;
const MAX_CLOUDS: usize = 10_000;
/// Clouds are thinned to about this many points for the whole stretch.
const POINTS: f64 = 1e6;
/// The blur is taken in cubes of this share of the median range.
const CUBE_SHARE: f64 = 0.1;

pub struct Stretch {
    pub clouds: Vec<Cloud>,
}

pub struct Tracked {
    pub blur_m: f64,
    pub restarts: u32,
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

    /// The directions of the returns in a quarter of the stretch, counted from 0.
    pub fn view(&self, quarter: usize, convention: Convention) -> Directions {
        let mut points = Points::default();
        for cloud in &self.clouds[quarter * self.clouds.len() / 4..(quarter + 1) * self.clouds.len() / 4] {
            points.append(&convention.batch(cloud.clone(), &mut CloudTally::default()).points, 0.0);
        }
        Directions::of(&points, |_| true)
    }

    /// By the lidar alone, so that no other sensor's fault counts. `config` has it as its first.
    pub fn track(&self, convention: Convention, config: &Config) -> Result<Tracked> {
        let mut interpreter = Interpreter::new(convention);
        let sweeps = self.clouds.iter().flat_map(|cloud| interpreter.push(cloud.clone())).collect_vec();
        let ranges = sweeps.iter().flat_map(|sweep| sample(&sweep.points, 200)).map(|(_, position)| position.norm());
        let range_m = quantile(&mut ranges.collect_vec(), 0.5).map_or(1.0, f64::from);
        let sweep_s = quantile(&mut sweeps.iter().map(|sweep| sweep.span.seconds()).collect_vec(), 0.5).unwrap_or(0.0);
        let count = sweeps.len();
        let mut estimator = config.estimator(&config.rig(&[SensorId::LIDAR]))?;
        for sweep in sweeps {
            estimator.handle(Event::Measured(Reading { sensor: SensorId::LIDAR, measurement: sweep.into() }));
            estimator.finish_jobs();
        }
        estimator.flush();
        estimator.finish_jobs();
        let refined = estimator.take_refined(true);
        Ok(Tracked {
            blur_m: blur_m(&refined, count, CUBE_SHARE * range_m),
            restarts: estimator.counters.restarts,
            poses: refined.iter().map(|one| TimedPose { time: one.time, pose: one.world_from_body }).collect(),
            sweep_s,
        })
    }
}

impl Tracked {
    /// The farthest that the lidar got from where it began.
    pub fn reach(&self) -> TwistSize {
        let from_first = |one: &TimedPose| TwistSize::of(&se3::log(&self.poses[0].pose.inv_mul(&one.pose)));
        let most = |most: TwistSize, size: TwistSize| TwistSize {
            linear: most.linear.max(size.linear),
            angular: most.angular.max(size.angular),
        };
        self.poses.iter().map(from_first).fold(TwistSize::default(), most)
    }
}
