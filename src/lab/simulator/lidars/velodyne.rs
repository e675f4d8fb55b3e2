//! A Velodyne at 10 Hz.

use std::f64::consts::TAU;

use super::eye::{Eye, Ray, SPIN_RAD_S, azimuth_count};
use crate::drivers::Packet;
use crate::drivers::lidar::velodyne::calibration::Calibration;
use crate::drivers::lidar::velodyne::{DATA_BYTES, DATA_PORT, Firing};
use crate::estimation::math::Vec3;
use crate::lab::simulator::simulation::START;

pub fn packets(mut eye: Eye) -> impl Iterator<Item = Packet> {
    let simulation = eye.simulation;
    let model = simulation.model;
    let calibration = Calibration::built_in(model).unwrap_or_else(|| Calibration::flat(model));
    let firing = Firing::nominal(model);
    let banks = model.lasers().div_ceil(32);
    let returns = 1 + usize::from(simulation.dual_return);
    let columns = 12 / (banks * returns);
    let column_s = firing.column_us * 1e-6;
    let packet_s = columns as f64 * column_s;
    eye.times(packet_s).map(move |(_, t)| {
        let mut payload = Vec::with_capacity(DATA_BYTES);
        for column in 0..columns {
            let blocks: Vec<_> = (0..banks)
                .map(|bank| block(&mut eye, firing, &calibration, t + column as f64 * column_s, bank))
                .collect();
            // The HDL-64E repeats both banks, and the others each bank.
            let bank = |index: usize| if banks == 2 { index % 2 } else { index / returns };
            (0..banks * returns).for_each(|index| payload.extend(&blocks[bank(index)]));
        }
        payload.resize(1200, 0);
        payload.extend(((START.plus(t).0 / 1000 % 3_600_000_000) as u32).to_le_bytes());
        payload.extend([if simulation.dual_return { 0x39 } else { 0x37 }, model.product_byte().unwrap_or(0)]);
        eye.link().send(t + packet_s, DATA_PORT, payload)
    })
}

/// The 32 returns of one bank, in the column that starts at `t`.
fn block(eye: &mut Eye, firing: Firing, calibration: &Calibration, t: f64, bank: usize) -> Vec<u8> {
    let head = SPIN_RAD_S * t % TAU;
    let rays = (0..32).map(|channel| firing.shot(bank, channel)).map(|(number, delay_us)| {
        let laser = &calibration.lasers[number];
        let azimuth = head + SPIN_RAD_S * delay_us * 1e-6 - laser.rotation;
        Ray { origin: Vec3::z() * laser.vertical_offset, ..Ray::spinning(head, 0.0, azimuth, laser.elevation) }
    });
    let mut bytes = vec![0xFF, [0xEE, 0xDD, 0xCC, 0xBB][bank]];
    bytes.extend(azimuth_count(head).to_le_bytes());
    for measured in eye.fan(t + firing.column_us * 0.4e-6, head, rays) {
        bytes.extend(measured.count(firing.model.range_unit_m().into()).to_le_bytes());
        bytes.push(measured.intensity);
    }
    bytes
}
