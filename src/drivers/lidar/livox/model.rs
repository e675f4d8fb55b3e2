//! The models, by the codes with which they announce themselves.

use crate::estimation::math::Pose;
use crate::estimation::measurement::{ImuPlace, Placing};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Model {
    /// Of the first generation, whose packets of points do not say which it is.
    Unnamed,
    Mid40,
    Tele15,
    Horizon,
    Mid70,
    Avia,
    Mid360,
    Hap,
}

impl Model {
    pub fn coded(code: u8) -> Option<Self> {
        Some(match code {
            1 => Self::Mid40,
            2 => Self::Tele15,
            3 => Self::Horizon,
            6 => Self::Mid70,
            7 => Self::Avia,
            9 | 35 => Self::Mid360,
            10 | 15 => Self::Hap,
            _ => return None,
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Unnamed => "Avia or kin",
            Self::Mid40 => "Mid-40",
            Self::Tele15 => "Tele-15",
            Self::Horizon => "Horizon",
            Self::Mid70 => "Mid-70",
            Self::Avia => "Avia",
            Self::Mid360 => "Mid-360",
            Self::Hap => "HAP",
        }
    }

    /// From one firing to the next.
    pub fn firing_ns(self) -> f64 {
        match self {
            Self::Mid40 | Self::Mid70 => 10_000.0,
            Self::Unnamed | Self::Tele15 | Self::Horizon | Self::Avia => 4167.0,
            Self::Mid360 => 5000.0,
            Self::Hap => 2212.0,
        }
    }

    /// Every model's IMU has the lidar's axes. Where its place is not known, that of its nearest kin stands in.
    pub fn imu_place(self) -> ImuPlace {
        let lidar_from_imu = match self {
            Self::Mid360 => Pose::translation(0.011, 0.02329, -0.04412),
            Self::Hap => Pose::identity(),
            _ => Pose::translation(-0.04165, -0.02326, 0.0284),
        };
        let placing = if matches!(self, Self::Mid360 | Self::Avia) { Placing::Stated } else { Placing::Guessed };
        ImuPlace { lidar_from_imu, placing }
    }
}
