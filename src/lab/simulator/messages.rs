//! What all of a simulation's sensors send.

use itertools::Itertools;
use rand::SeedableRng;

use super::noise::Rng;
use super::simulation::{START, Simulation};
use super::{camera, imu, lidar};
use crate::drivers::{Message, SensorMessage};
use crate::estimation::measurement::{Frame, Measurement, SensorId};

impl Simulation {
    /// In the order of their arrival. They are rendered as they are asked for.
    pub fn messages(&self) -> impl Iterator<Item = SensorMessage> {
        let rng = |stream: u64| Rng::seed_from_u64(self.seed ^ (stream << 32));
        let decoded = |sensor, measurement| SensorMessage { sensor, message: Message::Decoded(measurement) };
        let packets = lidar::packets(self, rng(1))
            .map(|packet| SensorMessage { sensor: SensorId::LIDAR, message: Message::Packet(packet) });
        let samples = imu::samples(self, rng(2)).map(move |sample| decoded(SensorId::IMU, Measurement::Imu(sample)));
        let late = |frame: Frame| Frame { time: frame.time.plus(self.lateness_s()), ..frame };
        let frames = camera::frames(self, rng(3))
            .map(late)
            .map(move |frame| decoded(SensorId::CAMERA, Measurement::Frame(frame.into())));
        let in_order = |a: &SensorMessage, b: &SensorMessage| a.message.time() <= b.message.time();
        packets
            .merge_by(samples, in_order)
            .merge_by(frames, in_order)
            .filter(|one| !self.is_silent(one.message.time().since(START)))
    }
}
