//! What the estimator has found of its sensors. Offsets and scales come on top of those that the config has applied.

use super::lidar_filter::Standing;
use super::recognition::ImuFault;
use crate::estimation::aids::{FoundReceiver, FoundWheels};
use crate::estimation::measurement::{Calibrated, Gain, ImuSample, ImuScale, SensorId};

#[derive(Clone, Debug, Default)]
pub struct Calibration {
    /// `None` until it has been heard.
    pub imu: Option<FoundImu>,
    /// `None` with no lidar to lay it beside.
    pub camera: Option<Calibrated>,
    /// All but the first.
    pub lidars: Vec<FoundLidar>,
    pub wheels: Option<FoundWheels>,
    pub receiver: Option<FoundReceiver>,
}

#[derive(Clone, Debug)]
pub struct FoundLidar {
    pub id: SensorId,
    pub mount: Calibrated,
    pub standing: Standing,
}

#[derive(Clone, Debug)]
pub struct FoundImu {
    /// It is a lidar's own, so the config says nothing of its mount, its clock or its units.
    pub is_built_in: bool,
    pub mount: Calibrated,
    pub unit: ImuScale,
    pub gyro: Gain,
    pub accel: Gain,
    /// The limit of each axis that has clipped, and zero for the others.
    pub limits: ImuSample,
    /// Why it was last set aside, unless that has been explained since.
    pub fault: Option<ImuFault>,
    /// It says that the body began upside down, and no turn has borne that out.
    pub is_upside_down: bool,
}
