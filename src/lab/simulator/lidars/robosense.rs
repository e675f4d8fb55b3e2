//! A RoboSense Helios at 10 Hz, whose first DIFOP packet comes late.

use std::f64::consts::TAU;

use itertools::Itertools;

use super::eye::{Eye, Ray, SPIN_RAD_S, azimuth_count, uptime};
use crate::drivers::Packet;

const FIRING_S: f64 = 55.56e-6;
const RADIUS_M: f64 = 0.03498;
/// A clock that was never set starts in 2017.
const EPOCH_S: i64 = 1_483_228_800;

/// Elevation and azimuth offset in hundredths of a degree.
fn angles(laser: i16) -> [i16; 2] {
    [1500 - 100 * laser, if laser % 2 == 0 { -400 } else { 356 }]
}

fn difop() -> Vec<u8> {
    let mut payload = vec![0; 1248];
    payload[..10].copy_from_slice(&[0xA5, 0xFF, 0x00, 0x5A, 0x11, 0x11, 0x55, 0x55, 0x02, 0x58]);
    payload[300] = 4;
    let signed = |angle: i16| [u8::from(angle < 0)].into_iter().chain(angle.abs().to_be_bytes());
    payload.splice(468..660, (0..2).flat_map(|part| (0..32).flat_map(move |laser| signed(angles(laser)[part]))));
    payload
}

pub fn packets(mut eye: Eye) -> impl Iterator<Item = Packet> {
    let link = eye.link();
    let difops = eye.times(1.0).map(move |(_, t)| link.send(t + 0.3, 7788, difop()));
    let points = eye.times(12.0 * FIRING_S).map(move |(_, start)| {
        let microseconds = (uptime(start).0 + 500) / 1000;
        let mut payload = vec![0x55, 0xAA, 0x05, 0x5A];
        payload.resize(20, 0);
        payload.extend(&(EPOCH_S + microseconds / 1_000_000).to_be_bytes()[2..]);
        payload.extend(((microseconds % 1_000_000) as u32).to_be_bytes());
        payload.extend([0, 6, 2]);
        payload.resize(42, 0);
        for t in (0..12).map(|block| start + f64::from(block) * FIRING_S) {
            let head = SPIN_RAD_S * t % TAU;
            let ray = |laser| {
                let [elevation, offset] = angles(laser).map(|count| (f64::from(count) / 100.0).to_radians());
                let head = head + SPIN_RAD_S * 1.73e-6 * f64::from(laser);
                Ray::spinning(head, RADIUS_M, head + offset, elevation)
            };
            payload.extend([0xFF, 0xEE]);
            payload.extend(azimuth_count(head).to_be_bytes());
            for measured in eye.fan(t + 0.5 * FIRING_S, head, (0..32).map(ray)) {
                payload.extend(measured.count(2.5e-3).to_be_bytes());
                payload.push(measured.intensity);
            }
        }
        payload.resize(1248, 0);
        link.send(start + 12.0 * FIRING_S, 6699, payload)
    });
    points.merge_by(difops, |a, b| a.arrival <= b.arrival)
}
