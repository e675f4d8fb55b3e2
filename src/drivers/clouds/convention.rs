//! What a driver meant by the numbers in its clouds, and the sweeps that follow from that.

use std::fmt::{self, Display};

use super::arrangement::by_rings;
use super::azimuth_times::{Direction, Seam, Spin};
use super::cloud::{Cloud, is_return};
use super::field_times::{MAX_SWEEP_S, TimeField};
use super::kitti;
use super::recut::Recutter;
use crate::estimation::math::{Span, Time};
use crate::estimation::measurement::{PointBatch, Points, Turn};

/// Clouds that have only numbers are stamped at this rate, until theirs is known.
pub const COUNTED_HZ: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Convention {
    pub geometry: Geometry,
    pub stamps: Stamps,
    /// From one cloud to the next.
    pub period_s: f64,
    pub timing: Timing,
    /// For a cloud whose time field is of no use, among others that have one.
    pub fallback: Option<Spin>,
    /// Added to times that count from the stamp, where that is at the other end of the cloud.
    pub shift_s: f64,
    /// The length of a sweep, unless each cloud is one.
    pub sweep_s: Option<f64>,
    /// The points are to be put ring by ring.
    pub is_rearranged: bool,
}

/// What makes the coordinates the lidar's own, in metres.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Geometry {
    Scaled(f32),
    /// They are in a world, in which each cloud's viewpoint is the lidar's pose.
    FromViewpoint,
    /// KITTI's elevations are a little off.
    Kitti,
}

/// Where a cloud's stamp comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stamps {
    Own,
    /// Its own stands still, so the recorder's serves.
    Recorded,
    /// Its time field is a running clock.
    Field,
    Counted {
        rate_hz: f64,
    },
}

/// When each point of a cloud was taken.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Timing {
    Field(TimeField),
    Azimuth(Spin),
    /// Evenly through the period, in the order in which they are stored.
    Order,
    /// All at once, or they have been deskewed.
    AtOnce,
}

/// What was amiss with single clouds.
#[derive(Clone, Copy, Debug, Default)]
pub struct CloudTally {
    /// Their times had to be guessed.
    pub untimed_clouds: u64,
    pub stray_points: u64,
}

impl Geometry {
    pub fn apply(self, cloud: &mut Cloud) {
        let Points { x, y, z, .. } = &mut cloud.points;
        match (self, cloud.viewpoint) {
            (Self::Scaled(1.0), _) | (Self::FromViewpoint, None) => {}
            (Self::Scaled(scale), _) => x.iter_mut().chain(y).chain(z).for_each(|metres| *metres *= scale),
            (Self::FromViewpoint, Some(viewpoint)) => {
                for (x, y, z) in itertools::izip!(x, y, z).filter(|(x, y, z)| is_return(&[**x, **y, **z].into())) {
                    let own = viewpoint.inverse_transform_point(&[*x, *y, *z].map(f64::from).into());
                    [*x, *y, *z] = own.cast::<f32>().into();
                }
            }
            (Self::Kitti, _) => kitti::restore(&mut cloud.points),
        }
    }
}

impl Stamps {
    pub fn of(self, cloud: &Cloud) -> Time {
        match self {
            Self::Own | Self::Field if cloud.stamp != Time(0) => cloud.stamp,
            Self::Own | Self::Field | Self::Recorded => cloud.recorded_at.unwrap_or(cloud.stamp),
            Self::Counted { rate_hz } => Time(0).plus(cloud.stamp.since(Time(0)) * COUNTED_HZ / rate_hz),
        }
    }
}

impl Convention {
    /// The cloud with its points' times, not yet cut into sweeps.
    pub fn batch(&self, mut cloud: Cloud, tally: &mut CloudTally) -> PointBatch {
        self.geometry.apply(&mut cloud);
        let stamp = self.stamps.of(&cloud);
        let Cloud { mut points, times, .. } = cloud;
        let mut start = stamp.plus(self.shift_s);
        let mut guessed =
            |points: &Points| tally.untimed_clouds += u64::from(points.iter().any(|point| is_return(&point.position)));
        let seconds = match self.timing {
            Timing::Field(field) => match times.and_then(|times| field.read(&points, &times)) {
                Some(read) => {
                    start = match self.stamps {
                        Stamps::Field => Time(0).plus(read.first_s),
                        _ if read.are_dates(stamp) => read.start(stamp),
                        _ => read.start(stamp).plus(self.shift_s),
                    };
                    tally.stray_points += read.strays;
                    points.time_s = read.times_s;
                    read.seconds
                }
                None => {
                    guessed(&points);
                    self.fallback.map_or(0.0, |spin| spin.set_times(&mut points))
                }
            },
            Timing::Azimuth(spin) => {
                guessed(&points);
                spin.set_times(&mut points)
            }
            Timing::Order => {
                guessed(&points);
                let step_s = self.period_s.min(MAX_SWEEP_S) / points.len().max(1) as f64;
                points.time_s = (0..points.len()).map(|index| (index as f64 * step_s) as f32).collect();
                points.time_s.last().copied().map_or(0.0, f64::from)
            }
            Timing::AtOnce => {
                points.time_s.fill(0.0);
                0.0
            }
        };
        if self.is_rearranged {
            points = by_rings(&points);
        }
        PointBatch {
            span: Span { start, end: start.plus(seconds.min(MAX_SWEEP_S)) },
            points,
            turn: Turn::Ends,
            model: None,
        }
    }
}

/// Clouds in, sweeps out.
pub struct Interpreter {
    convention: Convention,
    recutter: Option<Recutter>,
    pub tally: CloudTally,
}

impl Interpreter {
    pub fn new(convention: Convention) -> Self {
        let recutter = convention.sweep_s.map(|sweep_s| Recutter::new(sweep_s, convention.period_s));
        Self { convention, recutter, tally: CloudTally::default() }
    }

    pub fn push(&mut self, cloud: Cloud) -> Vec<PointBatch> {
        let batch = self.convention.batch(cloud, &mut self.tally);
        match &mut self.recutter {
            Some(recutter) => recutter.push(&batch),
            None => vec![batch],
        }
    }

    /// At the end of the stream, what is left.
    pub fn finish(&mut self) -> Option<PointBatch> {
        self.recutter.as_mut()?.finish()
    }
}

/// It ends the sentence "The points are read as".
impl Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Field(field) if field.unit_s < 0.0 => write!(f, "timed by their field, counting backwards"),
            Self::Field(field) if !field.has_usual_unit() => {
                write!(f, "timed by their field, stretched over the period")
            }
            Self::Field(_) => write!(f, "timed by their field"),
            Self::Azimuth(Spin { direction, seam, turn_s }) => {
                let way = if direction == Direction::Clockwise { "clockwise" } else { "anticlockwise" };
                write!(f, "timed by azimuth, turning {way} in {turn_s:.3} s from ")?;
                match seam {
                    Seam::FirstFiring => write!(f, "the first point"),
                    Seam::RingStarts => write!(f, "where the rings start"),
                    Seam::Bearing(turns) => write!(f, "{:.0} deg left of the front", 360.0 * turns),
                }
            }
            Self::Order => write!(f, "timed by their order"),
            Self::AtOnce => write!(f, "taken in one instant, or deskewed already"),
        }
    }
}
