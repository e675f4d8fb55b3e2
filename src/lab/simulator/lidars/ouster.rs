//! An Ouster OS1 at 10 Hz, with its IMU. As from a real one, its points leave later than its samples.

use std::f64::consts::{PI, TAU};

use itertools::Itertools;
use serde_json::json;

use super::eye::{Eye, Ray, uptime};
use crate::drivers::Packet;
use crate::estimation::math::{Pose, Vec3};
use crate::estimation::measurement::{GRAVITY, ImuSample};
use crate::lab::simulator::simulation::START;

const PORTS: [u16; 2] = [7502, 7503];
const SERIAL: u64 = 122_000_000_042;
const RADIUS_M: f64 = 0.0158;
const LIFT_M: f64 = 0.03618;
const IMU_MM: [f64; 3] = [6.253, -11.775, 7.645];
const POINTS_DELAY_S: f64 = 0.015;

#[derive(Clone, Copy)]
struct Mode {
    beams: usize,
    columns: usize,
}

impl Mode {
    fn altitude_deg(self, beam: usize) -> f64 {
        21.0 - 42.0 * beam as f64 / (self.beams - 1) as f64
    }

    fn azimuth_deg(beam: usize) -> f64 {
        4.2 - 2.8 * (beam % 4) as f64
    }

    fn metadata(self) -> String {
        let Self { beams, columns } = self;
        let [x, y, z] = IMU_MM;
        let metadata = json!({
            "sensor_info": {"prod_line": format!("OS-1-{beams}"), "prod_sn": SERIAL.to_string(), "build_rev": "v2.3.0", "status": "RUNNING"},
            "config_params": {"lidar_mode": format!("{columns}x10"), "udp_port_lidar": PORTS[0], "udp_port_imu": PORTS[1]},
            "beam_intrinsics": {
                "beam_altitude_angles": (0..beams).map(|beam| self.altitude_deg(beam)).collect_vec(),
                "beam_azimuth_angles": (0..beams).map(Self::azimuth_deg).collect_vec(),
                "lidar_origin_to_beam_origin_mm": RADIUS_M * 1e3,
            },
            "lidar_intrinsics": {"lidar_to_sensor_transform": [-1, 0, 0, 0, 0, -1, 0, 0, 0, 0, 1, LIFT_M * 1e3, 0, 0, 0, 1]},
            "imu_intrinsics": {"imu_to_sensor_transform": [1, 0, 0, x, 0, 1, 0, y, 0, 0, 1, z, 0, 0, 0, 1]},
            "lidar_data_format": {"columns_per_frame": columns, "pixels_per_column": beams, "udp_profile_lidar": "RNG19_RFL8_SIG16_NIR16"},
        });
        metadata.to_string()
    }
}

/// With 128 beams it takes 2,048 columns a turn, which is the most that any Ouster sends.
pub fn packets(eye: Eye, beams: usize) -> impl Iterator<Item = Packet> {
    let mode = Mode { beams, columns: if beams == 128 { 2048 } else { 1024 } };
    let link = eye.link();
    let samples =
        eye.built_in(&Pose::from(Vec3::from(IMU_MM) / 1e3)).step_by(2).map(move |ImuSample { time, gyro, accel }| {
            let t = time.since(START);
            let mut payload = uptime(t).0.to_le_bytes().repeat(3);
            payload.extend(
                (accel / GRAVITY)
                    .iter()
                    .chain(&gyro.map(f64::to_degrees))
                    .flat_map(|value| (*value as f32).to_le_bytes()),
            );
            link.send(t, PORTS[1], payload)
        });
    let mut eye = eye.turned(&Pose::new(Vec3::z() * LIFT_M, Vec3::z() * PI));
    let column_s = 0.1 / mode.columns as f64;
    let points = eye.times(16.0 * column_s).map(move |(index, start)| {
        let first = 16 * index as usize;
        let mut payload =
            [&[1, 0][..], &((first / mode.columns) as u16).to_le_bytes(), &[7, 0, 0], &SERIAL.to_le_bytes()].concat();
        payload.resize(32, 0);
        for column in 0..16 {
            let t = start + column as f64 * column_s;
            let number = (first + column) % mode.columns;
            let head = TAU * number as f64 / mode.columns as f64;
            let ray = |beam| {
                Ray::spinning(
                    head,
                    RADIUS_M,
                    head + Mode::azimuth_deg(beam).to_radians(),
                    mode.altitude_deg(beam).to_radians(),
                )
            };
            payload.extend([&uptime(t).0.to_le_bytes()[..], &(number as u16).to_le_bytes(), &[1, 0]].concat());
            for measured in eye.fan(t, head, (0..beams).map(ray)) {
                let range_m = if measured.range_m > 0.0 { measured.range_m + RADIUS_M } else { 0.0 };
                payload.extend(((range_m * 1e3).round() as u32).to_le_bytes());
                payload.extend([measured.intensity, 0, 0, 0, 0, 0, 0, 0]);
            }
        }
        payload.extend([0; 32]);
        link.send(start + 16.0 * column_s + POINTS_DELAY_S, PORTS[0], payload)
    });
    link.note(PORTS[0], &mode.metadata()).chain(points.merge_by(samples, |a, b| a.arrival <= b.arrival))
}
