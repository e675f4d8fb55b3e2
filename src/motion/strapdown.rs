//! Integrates an IMU (Zhang 2017, 5.3.1), in the IMU's own frame, where no centrifugal term arises.

use crate::math::{Pose, Rotation, Time, Vec3, se3};
use crate::sensor::ImuSample;

/// The IMU's motion in the world.
#[derive(Clone, Copy, Debug, Default)]
pub struct Navigation {
    pub time: Time,
    pub position: Vec3,
    pub rotation: Rotation,
    pub velocity: Vec3,
}

/// What must be known to turn readings into motion.
#[derive(Clone, Copy, Debug, Default)]
pub struct Offsets {
    pub gyro_bias: Vec3,
    pub accel_bias: Vec3,
    /// In the world: it points down.
    pub gravity: Vec3,
}

impl Navigation {
    pub fn world_from_imu(&self) -> Pose {
        se3::pose(self.position, self.rotation)
    }

    /// One step, forwards or back, with readings that change linearly over it.
    pub fn step(&self, offsets: &Offsets, from: &ImuSample, to: &ImuSample) -> Self {
        let dt = to.time.since(from.time);
        let (early, late) = (from.gyro - offsets.gyro_bias, to.gyro - offsets.gyro_bias);
        // The cross product accounts for an axis that turns within the step.
        let mut rotation = self.rotation
            * Rotation::from_scaled_axis((early + late) * (dt / 2.0) + early.cross(&late) * (dt * dt / 12.0));
        rotation.renormalize_fast();
        let before = self.rotation * (from.accel - offsets.accel_bias) + offsets.gravity;
        let after = rotation * (to.accel - offsets.accel_bias) + offsets.gravity;
        Self {
            time: to.time,
            position: self.position + self.velocity * dt + (before * 2.0 + after) * (dt * dt / 6.0),
            rotation,
            velocity: self.velocity + (before + after) * (dt / 2.0),
        }
    }

    /// The state at each of `readings`, the first of which is at this state's time.
    pub fn track(&self, offsets: &Offsets, readings: &[ImuSample]) -> Vec<Self> {
        let mut track = vec![*self];
        for [from, to] in readings.array_windows() {
            track.push(track[track.len() - 1].step(offsets, from, to));
        }
        track
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Quaternion;

    use super::*;
    use crate::motion::imu_buffer::ImuBuffer;
    use crate::sensor::imu::GRAVITY;

    /// EuRoC's states come from a batch fit to motion capture, with errors of their own of a few centimetres a second.
    #[test]
    fn a_real_imu_integrated_for_a_second_stays_near_its_recorded_states() {
        let Some(folder) = crate::testing::real_data("euroc-v102") else { return };
        let rows =
            |name: &str| crate::text::Lines::open(&folder.join(name)).unwrap().skip(1).map(|line| line.unwrap().text);
        let mut imu = ImuBuffer::default();
        rows("imu.csv").for_each(|line| imu.push(ImuSample::parse(&line).unwrap()));
        let state = |line: String| {
            let (time, rest) = line.split_once(',').unwrap();
            let v: Vec<f64> = rest.split(',').map(|number| number.parse().unwrap()).collect();
            let at = |i: usize| Vec3::from_row_slice(&v[i..i + 3]);
            let rotation = Rotation::new_normalize(Quaternion::new(v[3], v[4], v[5], v[6]));
            let offsets = Offsets { gyro_bias: at(10), accel_bias: at(13), gravity: Vec3::z() * -GRAVITY };
            (Navigation { time: Time(time.parse().unwrap()), position: at(0), rotation, velocity: at(7) }, offsets)
        };
        let states: Vec<_> = rows("state.csv").step_by(200).map(state).collect();
        assert!(states.len() > 80);
        let mut misses = Vec::new();
        for [(from, offsets), (to, _)] in states.array_windows() {
            let end = from.track(offsets, &imu.walk(from.time, to.time)).pop().unwrap();
            assert!(end.rotation.angle_to(&to.rotation).to_degrees() < 0.6);
            misses.push((end.position - to.position).norm());
        }
        let [median, worst] = [0.5, 1.0].map(|share| crate::math::quantile(&mut misses, share).unwrap());
        assert!(median < 0.04 && worst < 0.12, "{median} {worst}");
    }
}
