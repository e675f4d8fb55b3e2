//! A learned model, and the odometry and lidar that it suits.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::familiarity::Familiarity;
use super::gaussian_process::Regression;
use super::inputs::{GP_AXES, Inputs};
use super::range_image::RangeImage;
use crate::estimation::math::Twist;
use crate::estimation::measurement::{Rig, SensorKind, Sweep};
use crate::estimation::method::Method;
use crate::estimation::motion::gp::Prior;

/// The odometry that a model was learnt on. It does not carry over to another.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct BiasSetup {
    pub method: Method,
    pub prior: Prior,
    pub imu: bool,
}

#[derive(Deserialize, Serialize)]
pub struct BiasModel {
    pub lidar: String,
    pub setup: BiasSetup,
    /// κ: errors are taken over this many sweeps.
    pub window: usize,
    /// The share of the correction that is applied: what has held on recordings that were left out.
    #[serde(default = "whole")]
    pub trust: f64,
    pub familiarity: Familiarity,
    pub learnt: Learnt,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Learnt {
    /// Height, roll and pitch.
    Gp(Box<[Regression; 3]>),
    #[cfg(feature = "cnn")]
    Cnn(Box<super::cnn::Network>),
    #[cfg(not(feature = "cnn"))]
    Cnn(serde_json::Value),
}

fn whole() -> f64 {
    1.0
}

impl BiasSetup {
    pub fn new(method: Method, prior: Prior, rig: &Rig) -> Self {
        Self { method, prior, imu: rig.has(SensorKind::Imu) }
    }
}

impl std::fmt::Display for BiasSetup {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let text = format!("method {:?}, prior {:?}", self.method, self.prior).to_lowercase();
        write!(f, "{text} and {} IMU", if self.imu { "an" } else { "no" })
    }
}

/// Its model, or for point clouds the number of its lasers.
pub fn lidar_of(sweep: &Sweep) -> String {
    let lasers = || (sweep.points.ring.iter().max().map_or(0, |last| *last as usize) + 1).next_power_of_two();
    sweep.model.map_or_else(|| format!("lidar with {} rings", lasers()), String::from)
}

impl BiasModel {
    /// Whether its parts fit each other, as those of a file that was damaged may not.
    pub fn is_sound(&self) -> bool {
        let is_learnt = match &self.learnt {
            Learnt::Gp(regressions) => regressions.iter().zip(GP_AXES).all(|(one, axis)| one.takes(axis.inputs.len())),
            #[cfg(feature = "cnn")]
            Learnt::Cnn(network) => network.is_sound(),
            #[cfg(not(feature = "cnn"))]
            Learnt::Cnn(_) => false,
        };
        is_learnt
            && self.familiarity.is_sound()
            && (1..=100).contains(&self.window)
            && (0.0..=1.0).contains(&self.trust)
    }

    /// The share of its correction that is applied in a scene.
    pub fn share_at(&self, inputs: &Inputs) -> f64 {
        self.trust * self.familiarity.at(inputs)
    }

    pub fn check(&self, setup: &BiasSetup) -> Result<(), String> {
        (self.setup == *setup).then_some(()).ok_or_else(|| {
            format!("it was trained with {}, and this run has {setup}. Match those, or train another", self.setup)
        })
    }

    /// Why the model must not be used on this lidar, if so.
    pub fn refusal(&self, sweep: &Sweep) -> Option<String> {
        self.refusal_of(&lidar_of(sweep)).map(|cause| format!("odometry.bias_model: {cause}"))
    }

    pub fn refusal_of(&self, lidar: &str) -> Option<String> {
        (self.lidar != lidar).then(|| {
            format!("it was trained on a {}, and this is a {lidar}. Train one on this lidar", self.lidar.escape_debug())
        })
    }

    /// The CNN's error for each metre.
    #[cfg_attr(not(feature = "cnn"), expect(unused_variables))]
    pub fn predict_stack(&self, images: &[Arc<RangeImage>]) -> Twist {
        match &self.learnt {
            #[cfg(feature = "cnn")]
            Learnt::Cnn(network) => network.predict(images).unwrap_or_default(),
            _ => Twist::zeros(),
        }
    }

    pub fn is_cnn(&self) -> bool {
        matches!(self.learnt, Learnt::Cnn(_))
    }
}
