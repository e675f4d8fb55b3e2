//! Measurements, and the decoders that make them. Bytes in, values out.

pub mod camera;
pub mod clock;
pub mod imu;
pub mod sender;
pub mod sweep;
pub mod velodyne;
pub mod xsens;

use std::sync::Arc;

pub use camera::Frame;
pub use imu::ImuSample;
pub use sweep::{Fix, Point, Sweep};

use crate::math::{Span, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Sensor {
    Imu,
    Camera,
    Lidar,
}

/// One thing that a sensor measured, on the host's clock.
#[derive(Clone, Debug)]
pub enum Measurement {
    Imu(ImuSample),
    Sweep(Box<Sweep>),
    Frame(Arc<Frame>),
}

impl Measurement {
    pub fn sensor(&self) -> Sensor {
        match self {
            Self::Imu(_) => Sensor::Imu,
            Self::Sweep(_) => Sensor::Lidar,
            Self::Frame(_) => Sensor::Camera,
        }
    }

    /// Moves it so that it was complete at `time`.
    pub fn restamp(&mut self, time: Time) {
        match self {
            Self::Imu(sample) => sample.time = time,
            Self::Sweep(sweep) => {
                sweep.span = Span { start: Time(time.0 - (sweep.span.end.0 - sweep.span.start.0)), end: time }
            }
            Self::Frame(frame) => Arc::make_mut(frame).time = time,
        }
    }

    /// When it was complete.
    pub fn time(&self) -> Time {
        match self {
            Self::Imu(sample) => sample.time,
            Self::Sweep(sweep) => sweep.span.end,
            Self::Frame(frame) => frame.time,
        }
    }
}

/// What a sensor puts on the wire.
#[derive(Clone, Debug)]
pub enum Raw {
    Imu(ImuSample),
    /// A lidar's datagram, and when it arrives.
    Packet(Time, Vec<u8>),
    Frame(Arc<Frame>),
}

impl Raw {
    pub fn time(&self) -> Time {
        match self {
            Self::Imu(sample) => sample.time,
            Self::Packet(time, _) => *time,
            Self::Frame(frame) => frame.time,
        }
    }
}
