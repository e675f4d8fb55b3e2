//! Finds an IMU's full scale. Noise never reaches the very same extreme again and again, but a clipped axis does.

use crate::estimation::math::Vec3;

/// So many samples at an axis's extreme make it a limit.
const HITS: u32 = 3;

/// Of a gyro's or an accelerometer's three axes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clipping {
    pub extremes: Vec3,
    hits: [u32; 3],
}

impl Clipping {
    pub fn observe(&mut self, values: &Vec3) {
        for ((extreme, hits), value) in self.extremes.iter_mut().zip(&mut self.hits).zip(values) {
            if value.abs() > *extreme {
                *extreme = value.abs();
                *hits = 1;
            } else if value.abs() == *extreme {
                *hits = hits.saturating_add(1);
            }
        }
    }

    /// The size of each value that is at its limit, and zero for the others. No IMU's full scale is under `least`.
    pub fn clipped(&self, values: &Vec3, least: f64) -> Vec3 {
        Vec3::from_fn(|axis, _| {
            // The two ends of a range of integers differ by one step.
            let is_clipped = self.hits[axis] >= HITS && values[axis].abs() >= least.max(0.999 * self.extremes[axis]);
            if is_clipped { values[axis].abs() } else { 0.0 }
        })
    }
}
