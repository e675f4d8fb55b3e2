//! A Livox Mid-360 or Avia, with its IMU. It has the real one's field and rate, and a simpler pattern that never repeats.

use std::f64::consts::TAU;

use itertools::Itertools;

use super::eye::{Eye, Link, Ray, uptime};
use crate::drivers::Packet;
use crate::drivers::lidar::livox::decoder::MID360_PORTS;
use crate::drivers::lidar::livox::model::Model;
use crate::drivers::lidar::livox::packet::second_packet;
use crate::estimation::measurement::{GRAVITY, ImuSample};
use crate::lab::simulator::simulation::START;

const FIRINGS: u32 = 96;
/// So many firings are cast from one pose.
const FAN: u32 = 24;

/// The clockwise azimuth and the elevation of a firing at `t`. A few lasers, one above another, fire in turn.
fn aim(model: Model, t: f64, firing: u32) -> [f64; 2] {
    let wave = |hz: f64| (TAU * hz * t).sin();
    let degrees = match model {
        Model::Mid360 => [360.0 * 181.3 * t, 20.0 + 27.0 * wave(9.73) + 1.6 * f64::from(firing % 4)],
        _ => [35.0 * wave(10.37), 37.0 * wave(117.9) + 0.3 * f64::from(firing % 6)],
    };
    degrees.map(f64::to_radians)
}

/// `sent` is when it is complete.
fn packet(link: Link, model: Model, is_imu: bool, [t, sent]: [f64; 2], body: &[u8]) -> Packet {
    let payload = match model {
        Model::Mid360 => second_packet(u8::from(!is_imu), 0, uptime(t), model.firing_ns(), body).unwrap_or_default(),
        _ => [&[5, 1, 1, 0, 0, 0, 0, 0, 0, if is_imu { 6 } else { 2 }], &uptime(t).0.to_le_bytes()[..], body].concat(),
    };
    link.send(sent, MID360_PORTS[usize::from(is_imu)], payload)
}

pub fn packets(mut eye: Eye, model: Model) -> impl Iterator<Item = Packet> {
    let link = eye.link();
    let samples = eye.built_in(&model.imu_place().lidar_from_imu).map(move |ImuSample { time, gyro, accel }| {
        let body = gyro.iter().chain(&(accel / GRAVITY)).flat_map(|value| (*value as f32).to_le_bytes()).collect_vec();
        packet(link, model, true, [time.since(START); 2], &body)
    });
    let firing_s = model.firing_ns() * 1e-9;
    let packet_s = f64::from(FIRINGS) * firing_s;
    let points = eye.times(packet_s).map(move |(_, start)| {
        let mut body = Vec::new();
        for first in (0..FIRINGS).step_by(FAN as usize) {
            let ray = |firing: u32| {
                let [azimuth, elevation] = aim(model, start + f64::from(firing) * firing_s, firing);
                Ray::spinning(0.0, 0.0, azimuth, elevation)
            };
            let middle = start + f64::from(first + FAN / 2) * firing_s;
            for (measured, firing) in
                eye.fan(middle, aim(model, middle, 0)[0], (first..first + FAN).map(ray)).into_iter().zip(first..)
            {
                let position_mm = ray(firing).direction * (measured.range_m * 1e3);
                body.extend(position_mm.iter().flat_map(|mm| (mm.round() as i32).to_le_bytes()));
                body.extend([measured.intensity, 0]);
            }
        }
        packet(link, model, false, [start, start + packet_s], &body)
    });
    points.merge_by(samples, |a, b| a.arrival <= b.arrival)
}
