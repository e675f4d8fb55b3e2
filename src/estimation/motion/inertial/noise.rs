//! Measures an IMU's noise from its own samples, so that vibration counts and no data sheet is needed.
//!
//! The samples are averaged in short blocks, which takes out the tones that integrate to nothing. The fourth
//! difference of those means takes out the body's own motion. What is left is the noise that does harm.

use std::collections::VecDeque;

use crate::estimation::math::Vec3;
use crate::estimation::measurement::ImuSample;

pub const BLOCK_S: f64 = 0.02;
const FOURTH_DIFFERENCE: [f64; 5] = [1.0, -4.0, 6.0, -4.0, 1.0];
/// The mean forgets in two seconds, so that it follows an engine.
const MEMORY_BLOCKS: f64 = 100.0;

/// A figure for each of an IMU's two sensors.
#[derive(Clone, Copy, Debug, Default)]
pub struct BySensor {
    pub gyro: f64,
    pub accel: f64,
}

#[derive(Clone, Debug, Default)]
pub struct NoiseMeter {
    blocks: VecDeque<ImuSample>,
    count: f64,
    /// Of one axis, squared, in the samples' own units.
    power: BySensor,
}

impl NoiseMeter {
    /// Takes the mean of the next block.
    pub fn observe(&mut self, mean: ImuSample) {
        if self.blocks.back().is_some_and(|last| mean.time.since(last.time) > 1.5 * BLOCK_S) {
            self.blocks.clear();
        }
        self.blocks.push_back(mean);
        if self.blocks.len() == FOURTH_DIFFERENCE.len() {
            let gain: f64 = FOURTH_DIFFERENCE.iter().map(|weight| 3.0 * weight * weight / BLOCK_S).sum();
            let weighted = || self.blocks.iter().zip(FOURTH_DIFFERENCE);
            let gyro: Vec3 = weighted().map(|(block, weight)| block.gyro * weight).sum();
            let accel: Vec3 = weighted().map(|(block, weight)| block.accel * weight).sum();
            self.count = (self.count + 1.0).min(MEMORY_BLOCKS);
            self.power.gyro += (gyro.norm_squared() / gain - self.power.gyro) / self.count;
            self.power.accel += (accel.norm_squared() / gain - self.power.accel) / self.count;
            self.blocks.pop_front();
        }
    }

    /// Per √Hz.
    pub fn density(&self) -> BySensor {
        BySensor { gyro: self.power.gyro.sqrt(), accel: self.power.accel.sqrt() }
    }
}
