//! Chooses which lidar's own IMU to use, where the rig has no other: the first lidar's, or any that is still heard.

use crate::estimation::math::Time;
use crate::estimation::measurement::{BUILT_IN_PRIOR, BuiltInSample, MOUNT_PRIOR, MountPrior, Placing, Vantage};

/// After this long, the IMU in use has gone with its lidar.
const SILENCE_S: f64 = 0.3;

#[derive(Default)]
pub struct BuiltInChoice {
    in_use: Option<Heard>,
}

struct Heard {
    lidar: usize,
    at: Time,
}

pub enum Choice {
    PassOver,
    GoOn,
    /// With how well its mount on the body and its clock are known.
    TakeUp(MountPrior, Placing),
}

impl BuiltInChoice {
    pub fn lidar(&self) -> Option<usize> {
        self.in_use.as_ref().map(|heard| heard.lidar)
    }

    pub fn hear(&mut self, vantage: &Vantage, BuiltInSample { sample, place }: &BuiltInSample) -> Choice {
        let lidar = vantage.lidar;
        let choice = match &self.in_use {
            Some(heard) if heard.lidar == lidar => Choice::GoOn,
            Some(heard) if heard.lidar < lidar && sample.time.since(heard.at).abs() < SILENCE_S => {
                return Choice::PassOver;
            }
            // A further lidar's IMU is no better placed than that lidar.
            _ if lidar > 0 => Choice::TakeUp(MOUNT_PRIOR, Placing::Guessed),
            _ if place.placing == Placing::Stated => Choice::TakeUp(BUILT_IN_PRIOR, Placing::Stated),
            _ => Choice::TakeUp(MountPrior { offset_s: BUILT_IN_PRIOR.offset_s, ..MOUNT_PRIOR }, Placing::Guessed),
        };
        self.in_use = Some(Heard { lidar, at: sample.time });
        choice
    }
}
