//! The choice of stages that the odometry runs.

use serde::{Deserialize, Serialize};

use super::measurement::SensorKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// The best use of the sensors that there are.
    Auto,
    /// Sweep-to-sweep odometry, then mapping at a lower rate (Zhang 2017, ch. 4).
    Loam,
    /// Continuous-time odometry on keypoints, with no map (Tang 2018, ch. 2).
    Steam,
    /// Visual odometry with depth, and no scan matching (Zhang 2017, ch. 3).
    Demo,
    /// Visual-inertial odometry with each frame, then scan matching of edge and planar points (Zhang 2017, ch. 5).
    Vloam,
}

impl Method {
    pub fn needs_camera(self) -> bool {
        matches!(self, Self::Demo | Self::Vloam)
    }

    pub fn uses(self, kind: SensorKind) -> bool {
        match self {
            Self::Auto | Self::Demo | Self::Vloam => true,
            Self::Loam => kind != SensorKind::Camera,
            Self::Steam => matches!(kind, SensorKind::Lidar | SensorKind::Gnss),
        }
    }

    /// Whether each sweep is matched to the local map. The other methods drift faster.
    pub fn maps_every_sweep(self) -> bool {
        matches!(self, Self::Auto | Self::Vloam)
    }
}
