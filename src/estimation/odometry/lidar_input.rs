//! The batches of all lidars on their way to epochs.
//!
//! One lidar leads: its sweeps set the pace, and the others add the points that they took in the same time. The lead
//! is with the first lidar of the rig that sees anything, so any may be covered, fall silent and come back.

use std::collections::VecDeque;
use std::sync::Arc;

use super::lidar_stage::Follower;
use crate::estimation::calibration::lidar_filter::{Check, LidarFilter, Standing};
use crate::estimation::calibration::report::FoundLidar;
use crate::estimation::lidar::features::MIN_FEATURES;
use crate::estimation::lidar::rings::RangeGate;
use crate::estimation::math::{Pose, Span, Time};
use crate::estimation::measurement::{
    Mask, Point, PointBatch, Points, Rig, SWEEP_S, SensorId, Sweep, SweepCutter, Vantage,
};

/// The leader's next sweep may be this late, since some lidars send their points sooner than others.
const DELAY_S: f64 = 0.05;
/// At the start, the first lidar has this long to be heard.
const HEAD_START_S: f64 = 0.3;
/// The others' points are kept this long, which outlasts the review of a start. So many batches bound their memory.
const KEPT_S: f64 = 1.5;
const MAX_KEPT: usize = 2000;
/// A feature takes about this many returns.
const RETURNS_PER_FEATURE: usize = 10;

pub struct LidarInput {
    lidars: Vec<Lidar>,
    mask: Mask,
    leader: usize,
    /// Another may take the lead with a sweep that ends after this.
    led_until: Option<Time>,
    /// Up to which the others' points have been given out, and in how many parts.
    gathered_until: Time,
    gathered: u32,
}

struct Lidar {
    id: SensorId,
    given: Pose,
    cutter: SweepCutter,
    /// While it does not lead.
    recent: VecDeque<PointBatch>,
    /// `None` for the first, which defines the body and its time.
    filter: Option<LidarFilter>,
}

impl LidarInput {
    pub fn new(rig: &Rig, mask: &Mask) -> Self {
        let lidars = rig.lidars().enumerate().map(|(index, sensor)| Lidar {
            id: sensor.id,
            given: sensor.body_from_sensor,
            cutter: SweepCutter::default(),
            recent: VecDeque::new(),
            filter: (index > 0).then(|| LidarFilter::new(sensor.body_from_sensor)),
        });
        Self {
            lidars: lidars.collect(),
            mask: mask.clone(),
            leader: 0,
            led_until: None,
            gathered_until: Time::default(),
            gathered: 0,
        }
    }

    /// Where a lidar of the rig is, as far as is known. `None` also for one that has been set aside.
    pub fn vantage(&self, id: SensorId) -> Option<Vantage> {
        let index = self.lidars.iter().position(|lidar| lidar.id == id && lidar.standing() != Standing::Misplaced)?;
        Some(self.lidars[index].vantage(index))
    }

    /// The leader's sweeps that are over with this batch.
    pub fn push(&mut self, id: SensorId, batch: PointBatch) -> Vec<Sweep> {
        let Some(index) = self.lidars.iter().position(|lidar| lidar.id == id) else { return Vec::new() };
        let lidar = &mut self.lidars[index];
        if index != self.leader {
            lidar.recent.retain(|earlier| (0.0..KEPT_S).contains(&batch.span.end.since(earlier.span.end)));
            lidar.recent.drain(..lidar.recent.len().saturating_sub(MAX_KEPT));
            lidar.recent.push_back(batch.clone());
        }
        let vantage = lidar.vantage(index);
        let sweeps = lidar.cutter.push(batch);
        sweeps
            .filter_map(|sweep| self.lead_with(Sweep { span: sweep.span.shifted(vantage.offset_s), vantage, ..sweep }))
            .collect()
    }

    /// The leader's sweep as far as it has grown, if `is_due` says so of its span.
    pub fn growing(&self, is_due: impl Fn(Span) -> bool) -> Option<Sweep> {
        let lidar = self.lidars.get(self.leader)?;
        let open = lidar.cutter.open()?;
        let vantage = lidar.vantage(self.leader);
        let span = open.span.shifted(vantage.offset_s);
        is_due(span).then(|| {
            let mut sweep = Sweep { span, vantage, is_partial: true, ..open.clone() };
            self.mask.cut(&mut sweep.points, &vantage.body_from_lidar);
            sweep
        })
    }

    /// The sweep, if its lidar has the lead or takes it.
    fn lead_with(&mut self, mut sweep: Sweep) -> Option<Sweep> {
        let index = sweep.vantage.lidar;
        let end = sweep.span.end;
        let led_until = *self.led_until.get_or_insert(end.plus(HEAD_START_S));
        // A lead that lasts so long is from before the clock was set back.
        let is_open = end > led_until || led_until.since(end) > KEPT_S + sweep.span.seconds();
        let may_lead = (index < self.leader || is_open)
            && !sweep.is_partial
            && self.lidars[index].standing() != Standing::Misplaced;
        if index != self.leader && !may_lead {
            return None;
        }
        self.mask.cut(&mut sweep.points, &sweep.vantage.body_from_lidar);
        if self.lidars.len() > 1 && shows_something(&sweep) {
            self.leader = index;
            self.led_until = Some(end.plus(sweep.span.seconds().max(SWEEP_S) + DELAY_S));
        }
        (index == self.leader).then_some(sweep)
    }

    /// Whether a lidar that has been heard lately has yet to reach the end of `sweep`.
    pub fn owes(&self, sweep: &Sweep) -> bool {
        self.others(sweep).any(|(index, lidar)| {
            let reached = lidar.recent.back().map(|last| last.span.end.plus(lidar.vantage(index).offset_s));
            reached.is_some_and(|reached| reached < sweep.span.end && sweep.span.start.since(reached) < SWEEP_S)
        })
    }

    fn others(&self, sweep: &Sweep) -> impl Iterator<Item = (usize, &Lidar)> {
        self.lidars.iter().enumerate().filter(|(index, _)| *index != sweep.vantage.lidar)
    }

    /// What the other lidars took during the leader's `sweep`, and in its pause before that.
    pub fn gather(&mut self, sweep: &Sweep) -> Vec<Follower> {
        let Span { start, end } = sweep.span;
        let before = std::mem::replace(&mut self.gathered_until, end);
        let span = Span { start: start.min(before.max(end.plus(-SWEEP_S))), end };
        self.gathered += 1;
        let follower = |(index, lidar): (usize, &Lidar)| {
            let mut sweep = lidar.during(span, lidar.vantage(index));
            self.mask.cut(&mut sweep.points, &sweep.vantage.body_from_lidar);
            (!sweep.points.is_empty()).then(|| Follower {
                sweep: Arc::new(sweep),
                standing: lidar.standing(),
                is_due: lidar.filter.as_ref().is_some_and(|filter| filter.is_due(self.gathered)),
            })
        };
        self.others(sweep).filter_map(follower).collect()
    }

    pub fn learn(&mut self, check: &Check) {
        self.lidars[check.vantage.lidar].filter.iter_mut().for_each(|filter| filter.update(check));
    }

    /// Of all but the first.
    pub fn found(&self) -> Vec<FoundLidar> {
        let found = |lidar: &Lidar| {
            Some(FoundLidar { id: lidar.id, mount: lidar.filter.as_ref()?.found(), standing: lidar.standing() })
        };
        self.lidars.iter().filter_map(found).collect()
    }
}

impl Lidar {
    fn vantage(&self, index: usize) -> Vantage {
        let given = Vantage { body_from_lidar: self.given, ..Vantage::default() };
        self.filter.as_ref().map_or(given, |filter| filter.vantage(index))
    }

    fn standing(&self) -> Standing {
        self.filter.as_ref().map_or(Standing::InUse, |filter| filter.standing)
    }

    fn during(&self, span: Span, vantage: Vantage) -> Sweep {
        let mut points = Points::default();
        let seconds = span.seconds() as f32;
        let stamps = span.shifted(-vantage.offset_s);
        for batch in self.recent.iter().filter(|batch| batch.span.end > stamps.start && batch.span.start <= stamps.end)
        {
            let delay_s = batch.span.start.since(stamps.start) as f32;
            let delayed = batch.points.iter().map(|point| Point { time_s: point.time_s + delay_s, ..point });
            delayed.filter(|point| point.time_s > 0.0 && point.time_s <= seconds).for_each(|point| points.push(point));
        }
        Sweep { span, points, is_partial: false, model: self.recent.back().and_then(|batch| batch.model), vantage }
    }
}

fn shows_something(sweep: &Sweep) -> bool {
    let gate = RangeGate::of(sweep);
    let mut of_the_world = sweep.points.iter().filter(|point| gate.admits(&point.position, point.time_s));
    of_the_world.nth(RETURNS_PER_FEATURE * MIN_FEATURES).is_some()
}
