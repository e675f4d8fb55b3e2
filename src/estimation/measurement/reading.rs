//! What every driver makes, and the estimator takes.

use std::sync::Arc;

use super::frame::Frame;
use super::gnss::GnssFix;
use super::imu::{BuiltInSample, ImuSample};
use super::points::{PointBatch, Turn};
use super::sensor_id::{SensorId, SensorKind};
use super::wheel::WheelSpeed;
use crate::estimation::math::{Span, Time};

#[derive(Clone, Debug)]
pub enum Measurement {
    Points(Box<PointBatch>),
    Imu(ImuSample),
    /// A lidar's, beside its points.
    BuiltInImu(Box<BuiltInSample>),
    Frame(Arc<Frame>),
    Wheel(WheelSpeed),
    /// A receiver's own, or one that a lidar passes on.
    Fix(GnssFix),
}

/// A measurement in SI units and in the estimator's time, with the sensor that it came from.
#[derive(Clone, Debug)]
pub struct Reading {
    pub sensor: SensorId,
    pub measurement: Measurement,
}

impl Measurement {
    /// When it was complete.
    pub fn time(&self) -> Time {
        match self {
            Self::Points(batch) => batch.span.end,
            Self::Imu(sample) => sample.time,
            Self::BuiltInImu(built_in) => built_in.sample.time,
            Self::Frame(frame) => frame.time,
            Self::Wheel(wheel) => wheel.time,
            Self::Fix(fix) => fix.time,
        }
    }

    /// Moves it so that it was complete at `time`.
    pub fn restamp(&mut self, time: Time) {
        let shift_ns = time.0.saturating_sub(self.time().0);
        match self {
            _ if shift_ns == 0 => {}
            Self::Points(batch) => {
                batch.span = Span { start: Time(batch.span.start.0.saturating_add(shift_ns)), end: time }
            }
            Self::Imu(sample) => sample.time = time,
            Self::BuiltInImu(built_in) => built_in.sample.time = time,
            Self::Frame(frame) => Arc::make_mut(frame).time = time,
            Self::Wheel(wheel) => wheel.time = time,
            Self::Fix(fix) => fix.time = time,
        }
    }

    /// Whether it is points of a turn that has more to come. Such a turn counts once, by its last batch.
    pub fn is_mid_turn(&self) -> bool {
        matches!(self, Self::Points(batch) if batch.turn == Turn::Continues)
    }
}

impl From<PointBatch> for Measurement {
    fn from(batch: PointBatch) -> Self {
        Self::Points(Box::new(batch))
    }
}

impl Reading {
    pub fn time(&self) -> Time {
        self.measurement.time()
    }

    /// Whether the odometry takes it. A fix that a lidar passes on has neither an error nor an antenna's place, so it
    /// only places the map on the Earth, and its order is of no account.
    pub fn is_for_odometry(&self) -> bool {
        self.sensor.kind != SensorKind::Lidar || !matches!(self.measurement, Measurement::Fix(_))
    }
}
