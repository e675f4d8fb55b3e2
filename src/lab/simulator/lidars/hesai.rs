//! A Hesai XT32 at 10 Hz, with single returns and a clock that was never set.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::eye::{Eye, Ray, SPIN_RAD_S, azimuth_count, uptime};
use crate::drivers::Packet;
use crate::estimation::math::{Pose, Vec3};

const PORT: u16 = 2368;
const FIRING_S: f64 = 50e-6;

/// Elevation and azimuth offset in degrees: this unit is a little off its design.
fn angles(laser: u8) -> [f64; 2] {
    let laser = f64::from(laser);
    [15.0 - laser + 0.1 * laser.sin(), 0.15 * (2.0 * laser).cos()]
}

pub fn packets(eye: Eye) -> impl Iterator<Item = Packet> {
    let row = |laser| format!("{},{:.4},{:.4}\n", laser + 1, angles(laser)[0], angles(laser)[1]);
    let note = eye.link().note(PORT, &format!("Channel,Elevation,Azimuth\n{}", (0..32).map(row).collect::<String>()));
    let mut eye = eye.turned(&Pose::rotation(Vec3::z() * FRAC_PI_2));
    note.chain(eye.times(8.0 * FIRING_S).map(move |(sequence, start)| {
        let mut payload = vec![0xEE, 0xFF, 6, 1, 0, 0, 32, 8, 0, 4, 1, 1];
        for t in (0..8).map(|block| start + f64::from(block) * FIRING_S) {
            let head = SPIN_RAD_S * t % TAU;
            let ray = |laser| {
                let [elevation, offset] = angles(laser).map(f64::to_radians);
                Ray::spinning(
                    head,
                    0.0,
                    head + offset + SPIN_RAD_S * (6.0 + 1.512 * f64::from(laser)) * 1e-6,
                    elevation,
                )
            };
            payload.extend(azimuth_count(head).to_le_bytes());
            for measured in eye.fan(t + 0.6 * FIRING_S, head, (0..32).map(ray)) {
                payload.extend(measured.count(4e-3).to_le_bytes());
                payload.extend([measured.intensity, 0]);
            }
        }
        let microseconds = (uptime(start + 7.0 * FIRING_S).0 + 500) / 1000;
        let seconds = microseconds / 1_000_000;
        payload.resize(1062, 0);
        payload.extend([0x37, 0x58, 0x02, 119, 7, 25]);
        payload.extend([seconds / 3600, seconds / 60 % 60, seconds % 60].map(|part| part as u8));
        payload.extend(((microseconds % 1_000_000) as u32).to_le_bytes());
        payload.push(0x42);
        payload.extend(sequence.to_le_bytes());
        eye.link().send(start + 8.0 * FIRING_S, PORT, payload)
    }))
}
