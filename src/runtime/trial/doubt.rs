//! Watches a replay for signs that its clouds are not what their time field says. That costs far less than a trial.
//!
//! Steady motion distorts all sweeps alike, and so hides a wrong timing. The second in which the motion changed most
//! is kept, and at the end it is tracked once more as if each sweep were of one instant.

use itertools::Itertools;

use super::stretch::{alone, track};
use crate::drivers::clouds::glimpse::Glimpse;

use crate::estimation::lidar::rings::RangeGate;
use crate::estimation::mapping::blur::blur_m;
use crate::estimation::math::{Span, Twist, TwistSize, quantile, se3};
use crate::estimation::measurement::{PointBatch, SensorId, Sweep};
use crate::estimation::odometry::{Estimator, Refined};
use crate::formats::config::Config;
use crate::formats::datasets::layout::{Layout, SensorFiles};

/// Sweeps are judged in groups of this many.
const GROUP: usize = 10;
/// The frame is judged in the first so many groups, by a sweep of each and of those just before it.
const FRAME_GROUPS: usize = 120;
const FRAME_LAGS: usize = 3;
/// Deskewing has done harm if the blur without it is under this share of that with it.
const HARMED: f64 = 0.95;
/// Where the motion changes by this many blurs, right times must make a difference of the second.
const MUCH_AT_STAKE: f64 = 20.0;
const CLEARLY_HELPED: f64 = 1.3;
/// An IMU whose clock seems off by more may be right, and the lidar's stamps at the other end of their sweeps.
const LARGE_OFFSET_S: f64 = 0.06;

#[derive(Default)]
pub struct Doubt {
    group: Vec<Refined>,
    groups: usize,
    liveliest: Option<Group>,
    /// Of a sweep of each of the last groups.
    glimpses: Vec<Glimpse>,
    may_be_in_a_world: bool,
}

struct Group {
    refined: Vec<Refined>,
    range_m: f64,
    /// By how much a point at the median range moves more in one sweep than in another.
    change_m: f64,
}

impl Doubt {
    pub fn note(&mut self, refined: &Refined) {
        // Packets leave no doubt.
        let Some(view) = refined.view.as_ref().filter(|view| view.sweep.model.is_none()) else { return };
        self.group.push(refined.clone());
        if self.group.len() < GROUP {
            return;
        }
        let group = Group::of(std::mem::take(&mut self.group), RangeGate::of(&view.sweep).median_m.into());
        if self.liveliest.as_ref().is_none_or(|liveliest| group.change_m > liveliest.change_m) {
            self.liveliest = Some(group);
        }
        self.groups += 1;
        if self.groups <= FRAME_GROUPS {
            let glimpse = Glimpse::of([&view.sweep.points]);
            self.may_be_in_a_world |=
                glimpse.is_aside() || self.glimpses.iter().any(|earlier| earlier.may_share_a_world_with(&glimpse));
            self.glimpses.drain(..self.glimpses.len().saturating_sub(FRAME_LAGS - 1));
            self.glimpses.push(glimpse);
        }
    }

    /// `None` unless the recording has clouds that have not been tried.
    pub fn of(layout: &Layout) -> Option<Self> {
        let is_untried = |files: &SensorFiles| matches!(files, SensorFiles::Clouds(clouds) if !clouds.is_tried());
        layout.files.values().any(is_untried).then(Self::default)
    }

    /// At the end of the replay.
    pub fn is_raised(&self, estimator: &Estimator, config: &Config) -> bool {
        let imu = estimator.calibration().imu;
        imu.is_some_and(|imu| imu.fault.is_some() || imu.mount.offset_s.abs() > LARGE_OFFSET_S)
            || estimator.counters.restarts > 0
            || self.may_be_in_a_world
            || self.liveliest.as_ref().is_some_and(|group| group.is_sharper_as_instants(config))
    }
}

impl Group {
    fn of(refined: Vec<Refined>, range_m: f64) -> Self {
        let step = |[one, next]: &[Refined; 2]| se3::log(&one.world_from_body.inv_mul(&next.world_from_body));
        let steps = refined.array_windows().map(step).collect_vec();
        let mean = steps.iter().sum::<Twist>() / steps.len() as f64;
        let changes = steps.iter().map(|step| TwistSize::of(&(step - mean)));
        // The median passes over one gap or slip.
        let mut changes_m = changes.map(|change| change.linear + change.angular * range_m).collect_vec();
        Self { change_m: quantile(&mut changes_m, 0.5).unwrap_or(0.0), refined, range_m }
    }

    fn is_sharper_as_instants(&self, config: &Config) -> bool {
        let as_instant = |one: &Refined| {
            let mut sweep =
                Sweep { span: Span { start: one.time, end: one.time }, ..Sweep::clone(&one.view.as_ref()?.sweep) };
            // A stray keeps its NaN.
            sweep.points.time_s.iter_mut().for_each(|time_s| *time_s *= 0.0);
            Some(PointBatch::from(sweep))
        };
        let instants = track(self.refined.iter().filter_map(as_instant), &alone(config, SensorId::LIDAR));
        let blur = |refined: &[Refined]| blur_m(refined.iter(), GROUP, self.range_m);
        let deskewed_m = blur(&self.refined);
        let ratio = if self.change_m > MUCH_AT_STAKE * deskewed_m { CLEARLY_HELPED } else { HARMED };
        instants.is_ok_and(|instants| blur(&instants) < ratio * deskewed_m)
    }
}
