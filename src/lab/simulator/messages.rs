//! What all of a simulation's sensors send.

use itertools::Itertools;
use rand::SeedableRng;

use super::lidars::table;
use super::noise::Rng;
use super::simulation::{START, Simulation};
use super::{aids, camera, imu};
use crate::drivers::{Message, SensorMessage};
use crate::estimation::measurement::{Frame, Measurement, SensorId};

impl Simulation {
    /// In the order of their arrival. They are rendered as they are asked for.
    pub fn messages(&self) -> impl Iterator<Item = SensorMessage> {
        let rng = |stream: u64| Rng::seed_from_u64(self.seed ^ (stream << 32));
        let decoded = |sensor, measurement| SensorMessage { sensor, message: Message::Decoded(measurement) };
        let in_order = |a: &SensorMessage, b: &SensorMessage| a.message.time() <= b.message.time();
        let of_lidar = |((sensor, _), index): ((SensorId, _), u8)| {
            let packets = table::packets(self, sensor, index, rng(1 + 16 * u64::from(index)));
            packets.map(move |packet| SensorMessage { sensor, message: Message::Packet(packet) })
        };
        let packets = self.config.all_lidars().zip(0..self.lidars.len() as u8).map(of_lidar).kmerge_by(in_order);
        let samples = imu::samples(self, rng(2)).take_while(|_| self.has_separate_imu());
        let samples = samples.map(move |sample| decoded(SensorId::IMU, Measurement::Imu(sample)));
        let late = |frame: Frame| Frame { time: frame.time.plus(self.lateness_s()), ..frame };
        let frames = camera::frames(self, rng(3))
            .map(late)
            .map(move |frame| decoded(SensorId::CAMERA, Measurement::Frame(frame.into())));
        let speeds = aids::speeds(self, rng(4)).map(move |wheel| decoded(SensorId::WHEEL, Measurement::Wheel(wheel)));
        let fixes = aids::fixes(self, rng(5)).map(move |fix| decoded(SensorId::GNSS, Measurement::Fix(fix)));
        packets
            .merge_by(samples, in_order)
            .merge_by(frames, in_order)
            .merge_by(speeds, in_order)
            .merge_by(fixes, in_order)
            .filter(|one| !self.is_silent(one.message.time().since(START)))
    }
}
