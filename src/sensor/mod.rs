//! Measurements, and the decoders that make them. Bytes in, values out.

pub mod clock;
pub mod imu;
pub mod sweep;
pub mod velodyne;
pub mod xsens;

pub use imu::ImuSample;
pub use sweep::{Point, Sweep};

use crate::math::Time;

/// One thing that a sensor measured, on the host's clock.
#[derive(Clone, Debug)]
pub enum Measurement {
    Imu(ImuSample),
    Sweep(Box<Sweep>),
}

impl Measurement {
    /// When it was complete.
    pub fn time(&self) -> Time {
        match self {
            Self::Imu(sample) => sample.time,
            Self::Sweep(sweep) => sweep.span.end,
        }
    }
}

/// What a sensor puts on the wire.
#[derive(Clone, Debug)]
pub enum Raw {
    Imu(ImuSample),
    /// A lidar's datagram, and when it arrives.
    Packet(Time, Vec<u8>),
}

impl Raw {
    pub fn time(&self) -> Time {
        match self {
            Self::Imu(sample) => sample.time,
            Self::Packet(time, _) => *time,
        }
    }
}
