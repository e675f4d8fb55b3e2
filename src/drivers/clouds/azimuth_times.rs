//! Point times for a spinning lidar's cloud that has none: from each point's azimuth, and the order of the points.
//!
//! Angles here are in turns. A bearing counts anticlockwise from the front, and a phase the way the lidar spins.

use std::f32::consts::TAU;

use itertools::Itertools;

use crate::estimation::math::{Time, azimuth};
use crate::estimation::measurement::{Points, SWEEP_S};

/// The slowest motor setting turns in 0.2 s. Clouds that come more seldom are, as a rule, every few turns.
pub const SLOWEST_TURN_S: f64 = 0.25;
/// The lasers of one firing point up to this far apart.
const SPREAD: f32 = 0.07;
/// In an ordered cloud, this share of the points lie that near to the one before.
const ORDERED_SHARE: f32 = 0.8;
/// Nearer to the axis, a point's azimuth means little.
const MIN_RADIUS_M: f32 = 0.1;
/// The slopes of two rings differ by more.
const RING_SLOPE: f32 = 1.5e-3;
/// Rings start within this of each other.
const SEAM_WIDTH: f32 = 0.01;
const MAX_RING_STARTS: usize = 512;
const SECTORS: usize = 72;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Clockwise,
    Anticlockwise,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Order {
    /// Column by column, as they were fired.
    Firing,
    /// One ring after the other.
    Rings,
    /// Sorted or filtered, or from a lidar that does not spin.
    Other,
}

/// Where a turn starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Seam {
    /// At the first point. The cloud is in the order of firing, and may hold any number of turns.
    FirstFiring,
    /// Where most of its rings start.
    RingStarts,
    Bearing(f32),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spin {
    pub direction: Direction,
    pub seam: Seam,
    pub turn_s: f64,
}

/// What the order of a cloud's points shows.
#[derive(Clone, Copy, Debug)]
pub struct Pattern {
    pub order: Order,
    pub direction: Direction,
    /// The bearing at which it starts, and how far round it reaches.
    pub start: f32,
    pub turns: f32,
    /// The sum of the small steps from each point to the next, which for rings is about their number.
    pub winding: f32,
}

/// A return that is off the axis.
#[derive(Clone, Copy)]
struct Ray {
    index: usize,
    bearing: f32,
    slope: f32,
}

impl Direction {
    pub fn sign(self) -> f32 {
        match self {
            Self::Clockwise => -1.0,
            Self::Anticlockwise => 1.0,
        }
    }
}

impl Pattern {
    /// `None` for a cloud with next to no returns.
    pub fn of(points: &Points) -> Option<Self> {
        let rays = rays(points);
        let first = rays.first().filter(|_| rays.len() > 2)?;
        let mut winding = 0.0;
        let mut near = 0.0;
        let mut along_rings = 0.0;
        for [ray, next] in rays.array_windows() {
            let step = wrapped(next.bearing - ray.bearing);
            if step.abs() < SPREAD {
                winding += step;
                near += 1.0;
                along_rings += f32::from((next.slope - ray.slope).abs() < TAU * step.abs());
            }
        }
        let direction = if winding > 0.0 { Direction::Anticlockwise } else { Direction::Clockwise };
        let of_any_order = Self {
            order: Order::Other,
            direction,
            start: first.bearing,
            turns: covered(&rays),
            winding: winding.abs(),
        };
        if near < ORDERED_SHARE * rays.len() as f32 {
            return Some(Self { direction: Direction::Clockwise, ..of_any_order });
        }
        if along_rings > ORDERED_SHARE * near && winding.abs() > 1.5 * of_any_order.turns {
            return Some(Self { order: Order::Rings, start: ring_start(&rays), ..of_any_order });
        }
        let phases = unwound(&rays, direction);
        let lag = |ahead: &mut f32, phase: &f32| {
            *ahead = ahead.max(*phase);
            Some(*ahead - phase)
        };
        let turns = phases[phases.len() - 1];
        let behind = phases.iter().scan(0.0, lag).filter(|lag| *lag > SPREAD.min(turns / 4.0)).count();
        let goes_round = behind < phases.len() / 20;
        Some(if goes_round { Self { order: Order::Firing, turns, ..of_any_order } } else { of_any_order })
    }

    /// The spin that it suggests.
    pub fn spin(&self, turn_s: f64) -> Spin {
        let seam = match self.order {
            Order::Firing => Seam::FirstFiring,
            Order::Rings => Seam::RingStarts,
            // As loamd's own decoders have it.
            Order::Other => Seam::Bearing(0.5),
        };
        Spin { direction: self.direction, seam, turn_s }
    }
}

impl Spin {
    /// Sets each point's time from the start of the turn, and returns the last.
    pub fn set_times(self, points: &mut Points) -> f64 {
        let rays = rays(points);
        let from = |seam: f32, slack: f32| {
            let phase = |ray: &Ray| (self.direction.sign() * (ray.bearing - seam) + slack).rem_euclid(1.0) - slack;
            rays.iter().map(phase).collect()
        };
        let phases: Vec<f32> = match self.seam {
            Seam::FirstFiring => unwound(&rays, self.direction),
            // What lies just before the start of part of a turn is not a whole turn later.
            Seam::RingStarts => from(ring_start(&rays), (1.0 - covered(&rays)).min(SPREAD) / 2.0 + 1e-4),
            Seam::Bearing(bearing) => from(bearing, 0.0),
        };
        points.time_s.fill(0.0);
        for (ray, phase) in rays.iter().zip(&phases) {
            points.time_s[ray.index] = phase.max(0.0) * self.turn_s as f32;
        }
        points.time_s.iter().copied().fold(0.0, f32::max).into()
    }
}

/// For clouds that come one by one, each a turn, with no chance to look ahead.
#[derive(Default)]
pub struct TurnTimer {
    last_stamp: Option<Time>,
    period_s: Option<f64>,
}

impl TurnTimer {
    /// Sets each point's time from `stamp`, and returns the last.
    pub fn set_times(&mut self, stamp: Time, points: &mut Points) -> f64 {
        let step_s = self.last_stamp.replace(stamp).map(|last| stamp.since(last));
        let step_s = step_s.filter(|step_s| (0.02..SLOWEST_TURN_S).contains(step_s));
        self.period_s = self.period_s.into_iter().chain(step_s).reduce(f64::min);
        let Some(pattern) = Pattern::of(points) else { return 0.0 };
        let mut spin = pattern.spin(self.period_s.unwrap_or(SWEEP_S) / f64::from(pattern.turns.max(1.0)));
        if pattern.order == Order::Other {
            spin = Spin { direction: Direction::Clockwise, seam: Seam::Bearing(pattern.start), ..spin };
        }
        spin.set_times(points)
    }
}

/// To within half a turn of zero.
pub fn wrapped(turns: f32) -> f32 {
    turns - turns.round()
}

fn rays(points: &Points) -> Vec<Ray> {
    let ray = |(index, (x, y, z)): (usize, (&f32, &f32, &f32))| {
        let radius_m = (x * x + y * y).sqrt();
        (radius_m > MIN_RADIUS_M && radius_m.is_finite()).then(|| Ray {
            index,
            bearing: azimuth(*x, *y) / TAU,
            slope: z / radius_m,
        })
    };
    itertools::izip!(&points.x, &points.y, &points.z).enumerate().filter_map(ray).collect()
}

/// The share of the horizon that has returns.
fn covered(rays: &[Ray]) -> f32 {
    let mut has_returns = [false; SECTORS];
    rays.iter().for_each(|ray| has_returns[((ray.bearing + 1.0) * SECTORS as f32) as usize % SECTORS] = true);
    has_returns.iter().filter(|has| **has).count() as f32 / SECTORS as f32
}

/// Phases from the first ray. A long step is a blind sector, and so goes forwards, unless one ray takes it alone.
fn unwound(rays: &[Ray], direction: Direction) -> Vec<f32> {
    let along = |ray: &Ray| direction.sign() * (ray.bearing - rays[0].bearing);
    let mut reached = 0.0;
    let phase = |(index, ray): (usize, &Ray)| {
        let step = (along(ray) - reached + 2.0 * SPREAD).rem_euclid(1.0) - 2.0 * SPREAD;
        let is_followed = rays[index..].iter().take(3).all(|next| wrapped(next.bearing - ray.bearing).abs() < SPREAD);
        if is_followed || step.abs() < SPREAD {
            reached += step;
        }
        reached
    };
    rays.iter().enumerate().map(phase).collect()
}

/// The bearing at which the most rings start. One that looks at the sky starts late.
fn ring_start(rays: &[Ray]) -> f32 {
    let changes = rays.array_windows().filter(|[ray, next]| (next.slope - ray.slope).abs() > RING_SLOPE);
    let starts = rays.first().into_iter().chain(changes.map(|[_, next]| next)).map(|ray| ray.bearing).collect_vec();
    let starts = starts.iter().step_by(starts.len() / MAX_RING_STARTS + 1).copied().collect_vec();
    let nearness =
        |one: &f32| starts.iter().map(|other| (SEAM_WIDTH - wrapped(other - one).abs()).max(0.0)).sum::<f32>();
    starts.iter().copied().max_by(|one, other| nearness(one).total_cmp(&nearness(other))).unwrap_or(0.0)
}
